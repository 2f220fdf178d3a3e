// SPDX-License-Identifier: GPL-3.0-or-later
// The four stages as blocks. Between them, the items are the C library's own structs.
#include <gnuradio/dpasync/corrector.h>
#include <gnuradio/dpasync/em_kalman_filter.h>
#include <gnuradio/dpasync/push_sum.h>
#include <gnuradio/dpasync/tone_estimator.h>

#include "owned.h"
#include "payload_input.h"
#include "state_exchange.h"
#include "status_port.h"
#include "timed_stream.h"

namespace gr::dpasync
{
namespace
{

template <typename Item> gr::io_signature::sptr one_port()
{
    return gr::io_signature::make(1, 1, sizeof(Item));
}

// The node's own pilot, and each neighbour's.
int items_per_round(const array_config &array, size_t node)
{
    return 1 + static_cast<int>(dpa_array_neighbour_count(array.get(), node));
}

void set_up_struct_output(gr::block &block, int round_items)
{
    // A count of items that fills whole pages, or GNU Radio warns as it rounds the buffer up.
    constexpr long whole_pages = 2048;
    block.set_min_output_buffer(0, (4 * round_items / whole_pages + 1) * whole_pages);
    block.set_min_noutput_items(round_items);
    block.set_tag_propagation_policy(gr::block::TPP_DONT);
}

// A stage that was given another node than the stage before it would cut the rounds wrongly.
template <typename Item> class round_checker
{
public:
    bool accepts(const Item *round, int count, gr::logger &log)
    {
        if (round[0].sample > d_last && round[count - 1].sample == round[0].sample) {
            d_last = round[0].sample;
            return true;
        }
        log.error("stopping: the stage before this one has another array file or node");
        return false;
    }

private:
    int64_t d_last = std::numeric_limits<int64_t>::min();
};

class tone_estimator_impl final : public tone_estimator
{
public:
    tone_estimator_impl(const array_config &array, size_t node)
        : gr::block("tone_estimator", one_port<dpa_iq>(), one_port<dpa_tone>()),
          d_window(array.window()), d_round_items(items_per_round(array, node)),
          d_estimator(
              create(dpa_estimator_create_for_node, dpa_estimator_destroy, array.get(), node)),
          d_rx(*this, 0, array, "rx_time")
    {
        set_up_struct_output(*this, d_round_items);
        // This sizes the input's buffer for whole windows.
        set_relative_rate(1, d_window);
    }

    void forecast(int, gr_vector_int &required) override { required[0] = d_window; }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        auto *tones = static_cast<dpa_tone *>(outputs[0]);
        d_rx.begin(inputs[0], counts[0]);
        if (!d_rx.problem().empty())
            return WORK_DONE;
        int produced = 0;
        for (; produced + d_round_items <= room; produced += d_round_items) {
            const std::optional<timed_window> window = d_rx.peek();
            if (!window)
                break;
            dpa_estimator_step(d_estimator.get(), window->samples, window->first, tones + produced);
            d_rx.advance();
        }
        d_rx.finish();
        return produced;
    }

private:
    const int d_window, d_round_items;
    const owned<dpa_estimator> d_estimator;
    window_reader d_rx;
};

class em_kalman_filter_impl final : public em_kalman_filter
{
public:
    em_kalman_filter_impl(const array_config &array, size_t node)
        : gr::block("em_kalman_filter", one_port<dpa_tone>(), one_port<dpa_link>()),
          d_round_items(items_per_round(array, node)),
          d_links(create(dpa_links_create, dpa_links_destroy, array.get(), node))
    {
        set_up_struct_output(*this, d_round_items);
    }

    void forecast(int, gr_vector_int &required) override { required[0] = d_round_items; }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        const auto *tones = static_cast<const dpa_tone *>(inputs[0]);
        auto *links = static_cast<dpa_link *>(outputs[0]);
        int done = 0;
        for (; done + d_round_items <= std::min(room, counts[0]); done += d_round_items) {
            if (!d_rounds.accepts(tones + done, d_round_items, *d_logger))
                return WORK_DONE;
            dpa_links_step(d_links.get(), tones + done, links + done);
        }
        consume_each(done);
        return done;
    }

private:
    const int d_round_items;
    const owned<dpa_links> d_links;
    round_checker<dpa_tone> d_rounds;
};

class push_sum_impl final : public push_sum
{
public:
    push_sum_impl(const array_config &array, size_t node, const consensus_options &options)
        : gr::block("push_sum", one_port<dpa_link>(), one_port<dpa_correction>()),
          d_window(array.window()), d_round_items(items_per_round(array, node)),
          d_consensus(
              create(dpa_consensus_create, dpa_consensus_destroy, array.get(), node, boot_now())),
          d_state(*this, array, node, options.keep_step),
          d_status(*this, array, node, options.status_interval_s,
                   {[this] { return dpa_consensus_status(d_consensus.get()); },
                    [this](size_t i) { return dpa_consensus_link_status(d_consensus.get(), i); },
                    d_mutex})
    {
        if (array->time_transfer || array->slot_period_s > 0.0)
            throw std::invalid_argument(
                "listening slots and time transfer need a whole Array Node, since the stages "
                "before Push-Sum cannot know when the node is sending");
        set_up_struct_output(*this, 1);
    }

    pmt::pmt_t status() const override { return d_status.describe(); }
    void set_status_interval(double interval_s) override { d_status.set_interval(interval_s); }

    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (!d_state.intercept(port, message))
            gr::block::post(port, message);
    }

    bool stop() override
    {
        d_state.end_stream();
        return true;
    }

    void forecast(int, gr_vector_int &required) override { required[0] = d_round_items; }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        const auto *links = static_cast<const dpa_link *>(inputs[0]);
        auto *corrections = static_cast<dpa_correction *>(outputs[0]);
        int rounds = 0;
        for (; rounds < std::min(room, counts[0] / d_round_items); rounds++) {
            const dpa_link *round = links + rounds * d_round_items;
            const int64_t first = round->sample - d_window;
            if (!d_state.ready(first, rounds == 0))
                break;
            if (!d_rounds.accepts(round, d_round_items, *d_logger))
                return WORK_DONE;
            corrections[rounds] = step(round, first);
            d_state.publish(dpa_consensus_message(d_consensus.get()), first);
            d_status.after_round(corrections[rounds]);
        }
        consume_each(rounds * d_round_items);
        return rounds;
    }

private:
    dpa_correction step(const dpa_link *round, int64_t first)
    {
        const std::lock_guard lock(d_mutex);
        d_state.deliver(first, [this](const dpa_message *message) {
            dpa_consensus_receive(d_consensus.get(), message);
        });
        return *dpa_consensus_step(d_consensus.get(), round);
    }

    const int d_window, d_round_items;
    std::mutex d_mutex;
    const owned<dpa_consensus> d_consensus;
    state_exchange d_state;
    status_port d_status;
    round_checker<dpa_link> d_rounds;
};

class corrector_impl final : public corrector
{
public:
    corrector_impl(const array_config &array, size_t node, const payload_options &payload)
        : gr::block("corrector",
                    gr::io_signature::makev(1, 2, {sizeof(dpa_correction), sizeof(dpa_iq)}),
                    one_port<dpa_iq>()),
          d_window(array.window()), d_corrector(create(dpa_corrector_create, dpa_corrector_destroy,
                                                       array.get(), node, payload.resample)),
          d_payload(*this, array, payload), d_tx(*this, 0, array)
    {
        set_output_multiple(d_window);
        set_tag_propagation_policy(TPP_DONT);
    }

    void set_payload_on(bool on) override { d_payload.set_on(on); }

    void forecast(int, gr_vector_int &required) override { d_payload.forecast(1, required); }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        const auto *corrections = static_cast<const dpa_correction *>(inputs[0]);
        auto *tx = static_cast<dpa_iq *>(outputs[0]);
        d_payload.begin(inputs, counts);
        int rounds = 0;
        for (; rounds < std::min(room / d_window, counts[0]); rounds++) {
            const dpa_correction *correction = corrections + rounds;
            const auto payload = d_payload.read(dpa_corrector_span(d_corrector.get(), correction),
                                                correction->state);
            if (!payload)
                break;
            dpa_corrector_step(d_corrector.get(), correction, *payload, nullptr,
                               tx + rounds * d_window);
            d_tx.stamp(rounds * d_window, correction->sample);
        }
        consume(0, rounds);
        d_payload.finish();
        return rounds * d_window;
    }

private:
    const int d_window;
    const owned<dpa_corrector> d_corrector;
    payload_input d_payload;
    time_stamper d_tx;
};

} // namespace

tone_estimator::sptr tone_estimator::make(const array_config &array, const std::string &node)
{
    return gnuradio::make_block_sptr<tone_estimator_impl>(array, array.index_of(node));
}

em_kalman_filter::sptr em_kalman_filter::make(const array_config &array, const std::string &node)
{
    return gnuradio::make_block_sptr<em_kalman_filter_impl>(array, array.index_of(node));
}

push_sum::sptr push_sum::make(const array_config &array, const std::string &node,
                              const consensus_options &options)
{
    return gnuradio::make_block_sptr<push_sum_impl>(array, array.index_of(node), options);
}

corrector::sptr corrector::make(const array_config &array, const std::string &node,
                                const payload_options &payload)
{
    return gnuradio::make_block_sptr<corrector_impl>(array, array.index_of(node), payload);
}

} // namespace gr::dpasync
