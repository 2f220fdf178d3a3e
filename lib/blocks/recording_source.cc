// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/dpasync/recording_source.h>

#include "owned.h"

#include <gnuradio/io_signature.h>

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <system_error>

namespace gr::dpasync
{
namespace
{

constexpr int64_t buffer_bytes = 1 << 20;

int64_t end_of(const recording_extent &extent)
{
    return extent.position + extent.block_samples * extent.block_count;
}

class recording_source_impl : public recording_source
{
public:
    recording_source_impl(const recording_layout &layout, bool repeat, bool fill_gaps)
        : gr::sync_block("recording_source", gr::io_signature::make(0, 0, 0),
                         gr::io_signature::make(1, 1, sizeof(gr_complex))),
          d_layout(layout), d_repeat(repeat), d_fill_gaps(fill_gaps),
          d_decoder(create(dpa_decoder_create, dpa_decoder_destroy, &layout.encoding)),
          d_frame_bytes(static_cast<int64_t>(dpa_decoder_frame_bytes(d_decoder.get()))),
          d_bytes(buffer_bytes)
    {
        const auto is_empty = [](const recording_extent &extent) {
            return extent.block_samples < 1 || extent.block_count < 1;
        };
        if (layout.extents.empty() || !(layout.sample_rate_hz > 0.0) ||
            std::any_of(layout.extents.begin(), layout.extents.end(), is_empty))
            throw std::invalid_argument(layout.name + ": it needs samples and a sample rate");
        d_layout.descriptor = fcntl(layout.descriptor, F_DUPFD_CLOEXEC, 0);
        if (d_layout.descriptor < 0)
            throw std::system_error(errno, std::generic_category(), layout.name);
    }

    ~recording_source_impl() override { close(d_layout.descriptor); }

    int work(int noutput_items, gr_vector_const_void_star &, gr_vector_void_star &outputs) override
    {
        if (d_position == end_of(d_layout.extents[d_extent]) && !next_extent())
            return WORK_DONE;
        const recording_extent &extent = d_layout.extents[d_extent];
        auto *samples = static_cast<dpa_iq *>(outputs[0]);
        if (d_position < extent.position && d_fill_gaps) {
            const int64_t count = std::min<int64_t>(noutput_items, extent.position - d_position);
            std::fill_n(samples, count, dpa_iq{});
            d_position += count;
            return static_cast<int>(count);
        }
        if (d_position < extent.position) {
            d_position = extent.position;
            d_must_tag = true;
        }
        const int64_t count = read(extent, noutput_items, samples);
        if (count == 0)
            return WORK_DONE;
        if (d_must_tag || extent.center_hz != d_center_hz)
            tag(extent);
        d_position += count;
        return static_cast<int>(count);
    }

private:
    bool next_extent()
    {
        if (d_extent + 1 < d_layout.extents.size()) {
            d_extent++;
        } else if (d_repeat) {
            d_played += d_position;
            d_position = 0;
            d_extent = 0;
        } else {
            return false;
        }
        return true;
    }

    int64_t read(const recording_extent &extent, int64_t most, dpa_iq *samples)
    {
        const int64_t block = (d_position - extent.position) / extent.block_samples;
        const int64_t within = (d_position - extent.position) % extent.block_samples;
        const int64_t wanted =
            std::min({most, extent.block_samples - within, buffer_bytes / d_frame_bytes});
        const int64_t offset = extent.byte_offset + block * extent.stride + within * d_frame_bytes;
        const ssize_t size = TEMP_FAILURE_RETRY(
            pread(d_layout.descriptor, d_bytes.data(), wanted * d_frame_bytes, offset));
        if (size < d_frame_bytes) {
            warn_at(size < 0 ? std::generic_category().message(errno)
                             : "the file shrank while being read: it ends",
                    d_position);
            return 0;
        }
        const int64_t count = size / d_frame_bytes;
        dpa_decoder_run(d_decoder.get(), d_bytes.data(), count, d_position, samples);
        int64_t where = 0;
        while (const char *damage = dpa_decoder_next_damage(d_decoder.get(), &where))
            warn_at(damage, where);
        return count;
    }

    void warn_at(const std::string &what, int64_t position)
    {
        d_logger->warn("{}: {} at sample {}", d_layout.name, what, position);
    }

    void tag(const recording_extent &extent)
    {
        // Whole seconds first, so that the fraction is exact however long the recording is.
        const double rate_hz = d_layout.sample_rate_hz;
        const auto elapsed = static_cast<double>(d_played + d_position);
        const double remainder = std::fmod(elapsed, rate_hz);
        const double fraction_s = d_layout.start_fraction_s + remainder / rate_hz;
        const double whole_s = std::round((elapsed - remainder) / rate_hz) + std::floor(fraction_s);
        const auto add = [this](const char *key, const pmt::pmt_t &value) {
            add_item_tag(0, nitems_written(0), pmt::intern(key), value, alias_pmt());
        };
        add("rx_time",
            pmt::make_tuple(pmt::from_uint64(d_layout.start_s + static_cast<uint64_t>(whole_s)),
                            pmt::from_double(fraction_s - std::floor(fraction_s))));
        add("rx_rate", pmt::from_double(rate_hz));
        if (extent.center_hz)
            add("rx_freq", pmt::from_double(*extent.center_hz));
        d_center_hz = extent.center_hz;
        d_must_tag = false;
    }

    recording_layout d_layout;
    const bool d_repeat, d_fill_gaps;
    const owned<dpa_decoder> d_decoder;
    const int64_t d_frame_bytes;
    std::vector<char> d_bytes;

    size_t d_extent = 0;
    int64_t d_position = 0;
    int64_t d_played = 0; // In earlier repeats.
    std::optional<double> d_center_hz;
    bool d_must_tag = true;
};

} // namespace

recording_source::sptr recording_source::make(const recording_layout &layout, bool repeat,
                                              bool fill_gaps)
{
    return gnuradio::make_block_sptr<recording_source_impl>(layout, repeat, fill_gaps);
}

} // namespace gr::dpasync
