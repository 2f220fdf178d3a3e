// SPDX-License-Identifier: GPL-3.0-or-later
// What the benchmark cannot do from Python: play and time rounds, with no interpreter in the way.
#include <dpasync/node.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/sync_block.h>

#include <fftw3.h>
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <chrono>
#include <cstring>
#include <thread>

namespace py = pybind11;

namespace
{

template <typename Item> using packed = py::array_t<Item, py::array::c_style>;

double seconds_by(clockid_t clock)
{
    timespec now{};
    clock_gettime(clock, &now);
    return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

double wall_s()
{
    return seconds_by(CLOCK_MONOTONIC);
}

// Plays an array, looping, until `count` items are out. It must outlive the block.
class player final : public gr::sync_block
{
public:
    player(const py::array &items, uint64_t count)
        : gr::sync_block("player", gr::io_signature::make(0, 0, 0),
                         gr::io_signature::make(1, 1, static_cast<int>(items.itemsize()))),
          d_items(static_cast<const char *>(items.data())), d_item_bytes(items.itemsize()),
          d_length(items.size()), d_count(count)
    {
        message_port_register_out(d_port);
    }

    // One round at a time, by the wall clock, as a radio delivers them.
    void pace(int round_items, double round_s)
    {
        set_output_multiple(round_items);
        d_round_s = round_s;
        sent_s.reserve(d_count / round_items);
    }

    // Sent once the reader has reached the sample that the message is dated by.
    void add_state(const std::vector<uint8_t> &bytes)
    {
        dpa_message message;
        if (!dpa_message_decode(bytes.data(), bytes.size(), &message, nullptr))
            throw std::invalid_argument("that is not a state message");
        d_states.emplace(message.sample,
                         pmt::cons(pmt::PMT_NIL, pmt::init_u8vector(bytes.size(), bytes)));
    }

    bool start() override
    {
        d_next_state = d_states.begin();
        return true;
    }

    int work(int room, gr_vector_const_void_star &, gr_vector_void_star &outputs) override
    {
        const uint64_t written = nitems_written(0);
        if (written == d_count)
            return WORK_DONE;
        send_due_states(written);
        const uint64_t wanted = d_round_s > 0.0 ? output_multiple() : room;
        const uint64_t first = written % d_length;
        const uint64_t count = std::min({wanted, d_count - written, d_length - first});
        if (d_round_s > 0.0)
            wait_for_round();
        const double before_s = seconds_by(CLOCK_THREAD_CPUTIME_ID);
        std::memcpy(outputs[0], d_items + first * d_item_bytes, count * d_item_bytes);
        copying_cpu_s += seconds_by(CLOCK_THREAD_CPUTIME_ID) - before_s;
        if (d_round_s > 0.0)
            sent_s.push_back(wall_s());
        return static_cast<int>(count);
    }

    double copying_cpu_s = 0.0;
    std::vector<double> sent_s;

private:
    void send_due_states(uint64_t written)
    {
        if (d_next_state == d_states.end())
            return;
        const gr::buffer_sptr buffer = detail()->output(0);
        const gr::thread::scoped_lock lock(*buffer->mutex());
        const int64_t read =
            static_cast<int64_t>(written) - buffer->bufsize() + buffer->space_available();
        for (; d_next_state != d_states.end() && d_next_state->first <= read; ++d_next_state)
            message_port_pub(d_port, d_next_state->second);
    }

    // After a stall it does not catch up in a burst, which would time the queue and not the block.
    void wait_for_round()
    {
        d_due_s += d_round_s;
        if (d_due_s < wall_s())
            d_due_s = wall_s() + d_round_s;
        std::this_thread::sleep_for(std::chrono::duration<double>(d_due_s - wall_s()));
    }

    const pmt::pmt_t d_port = pmt::intern("state");
    const char *d_items;
    const uint64_t d_item_bytes, d_length, d_count;
    double d_round_s = 0.0, d_due_s = 0.0;
    std::multimap<int64_t, pmt::pmt_t> d_states;
    std::multimap<int64_t, pmt::pmt_t>::iterator d_next_state;
};

// Notes when each round's last item arrives.
class stopwatch final : public gr::sync_block
{
public:
    stopwatch(int item_bytes, uint64_t round_items, size_t rounds)
        : gr::sync_block("stopwatch", gr::io_signature::make(1, 1, item_bytes),
                         gr::io_signature::make(0, 0, 0)),
          d_round_items(round_items)
    {
        arrived_s.reserve(rounds);
    }

    int work(int count, gr_vector_const_void_star &, gr_vector_void_star &) override
    {
        arrived_s.resize((nitems_read(0) + count) / d_round_items, wall_s());
        return count;
    }

    std::vector<double> arrived_s;

private:
    const uint64_t d_round_items;
};

// The time that the first node's estimator and link filters take over each round, with no blocks.
std::vector<double> time_rounds(const gr::dpasync::array_config &array,
                                const packed<gr_complex> &samples, size_t rounds)
{
    const size_t window = array.window(), count = array.node_count();
    const std::unique_ptr<dpa_estimator, void (*)(dpa_estimator *)> estimator(
        dpa_estimator_create_for_node(array.get(), 0, nullptr), dpa_estimator_destroy);
    const std::unique_ptr<dpa_links, void (*)(dpa_links *)> links(
        dpa_links_create(array.get(), 0, nullptr), dpa_links_destroy);
    if (!estimator || !links)
        throw std::bad_alloc();
    std::vector<gr_complex> cached(window);
    std::vector<dpa_tone> tones(count);
    std::vector<dpa_link> estimates(count);
    std::vector<double> spent_s(rounds);
    for (size_t round = 0; round < rounds; round++) {
        std::copy_n(samples.data() + round % (samples.size() / window) * window, window,
                    cached.data());
        const double before_s = wall_s();
        dpa_estimator_step(estimator.get(), reinterpret_cast<const dpa_iq *>(cached.data()),
                           static_cast<int64_t>(round * window), tones.data());
        dpa_links_step(links.get(), tones.data(), estimates.data());
        spent_s[round] = wall_s() - before_s;
    }
    return spent_s;
}

// The corrections of a locked node whose frequency and clock rate are steady.
py::bytes steady_corrections(const gr::dpasync::array_config &array, size_t rounds, double freq_hz,
                             double rate)
{
    std::vector<dpa_correction> corrections(rounds);
    for (size_t round = 0; round < rounds; round++) {
        dpa_correction &each = corrections[round];
        each.sample = static_cast<int64_t>(round * array.window());
        const double time_s = static_cast<double>(each.sample) / array->sample_rate_hz;
        each.phase_rad = DPA_TWO_PI * freq_hz * time_s;
        each.freq_hz = freq_hz;
        each.array_offset_s = rate * time_s;
        each.rate = rate;
        each.state = DPA_LOCKED;
    }
    return {reinterpret_cast<const char *>(corrections.data()), rounds * sizeof(dpa_correction)};
}

double time_transform(int size)
{
    constexpr int batches = 50, batch = 100;
    fftwf_complex *in = fftwf_alloc_complex(size), *out = fftwf_alloc_complex(size);
    fftwf_plan plan = fftwf_plan_dft_1d(size, in, out, FFTW_FORWARD, FFTW_MEASURE);
    std::memset(in, 0, size * sizeof *in);
    double least_s = INFINITY;
    for (int i = 0; i < batches; i++) {
        const double before_s = wall_s();
        for (int j = 0; j < batch; j++)
            fftwf_execute(plan);
        least_s = std::min(least_s, (wall_s() - before_s) / batch);
    }
    fftwf_destroy_plan(plan);
    fftwf_free(in);
    fftwf_free(out);
    return least_s;
}

} // namespace

PYBIND11_MODULE(dpasync_instruments, module)
{
    py::module::import("gnuradio.gr");
    py::class_<player, gr::sync_block, gr::block, gr::basic_block, std::shared_ptr<player>>(
        module, "Player")
        .def(py::init(&gnuradio::make_block_sptr<player, const py::array &, uint64_t>),
             py::keep_alive<1, 2>())
        .def("pace", &player::pace)
        .def("add_state", &player::add_state)
        .def_readonly("copying_cpu_s", &player::copying_cpu_s)
        .def_readonly("sent_s", &player::sent_s);
    py::class_<stopwatch, gr::sync_block, gr::block, gr::basic_block, std::shared_ptr<stopwatch>>(
        module, "Stopwatch")
        .def(py::init(&gnuradio::make_block_sptr<stopwatch, int, uint64_t, size_t>))
        .def_readonly("arrived_s", &stopwatch::arrived_s);
    module.def("steady_corrections", &steady_corrections);
    module.def("time_rounds", &time_rounds);
    module.def("time_transform", &time_transform);
}
