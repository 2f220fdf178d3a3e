// SPDX-License-Identifier: GPL-3.0-or-later
// The module _blocks_uhd: a port on the stock USRP Sink that takes an Array Node's commands
// quickly.
//
// For each message on `command`, gr-uhd and UHD look up dozens of properties by their paths, in
// the thread that sends the samples. A timed DSP tune comes down to writing two of them. This port
// finds those once. It runs in the same thread, so commands still go ahead of their samples.
#include <gnuradio/uhd/usrp_sink.h>

#include <pybind11/pybind11.h>

namespace py = pybind11;

namespace
{

constexpr const char *tune_port = "dsp_tune";
constexpr const char *stock_port = "command";
const std::string board = "/mboards/0/";

// As multi_usrp finds it, for the first channel.
std::string frequency_path(uhd::property_tree &tree)
{
    const std::string mapping = board + "tx_chan_dsp_mapping";
    const size_t dsp =
        tree.exists(mapping) ? tree.access<std::vector<size_t>>(mapping).get().at(0) : 0;
    return board + "tx_dsps/" + std::to_string(dsp) + "/freq/value";
}

class dsp_tuner
{
public:
    explicit dsp_tuner(uhd::property_tree &tree)
        : d_time(tree.access<uhd::time_spec_t>(board + "time/cmd")),
          d_frequency(tree.access<double>(frequency_path(tree)))
    {
    }

    void operator()(const pmt::pmt_t &command) const
    {
        const pmt::pmt_t time = pmt::dict_ref(command, d_time_key, pmt::PMT_NIL);
        const pmt::pmt_t tune = pmt::dict_ref(command, d_tune_key, pmt::PMT_NIL);
        d_time.set(uhd::time_spec_t(static_cast<int64_t>(pmt::to_uint64(pmt::car(time))),
                                    pmt::to_double(pmt::cdr(time))));
        d_frequency.set(pmt::to_double(pmt::dict_ref(tune, d_freq_key, pmt::PMT_NIL)));
    }

private:
    uhd::property<uhd::time_spec_t> &d_time;
    uhd::property<double> &d_frequency;
    const pmt::pmt_t d_time_key = pmt::intern("time"), d_tune_key = pmt::intern("mtune"),
                     d_freq_key = pmt::intern("dsp_freq");
};

const char *add_tune_port(const gr::basic_block_sptr &block)
{
    const auto sink = std::dynamic_pointer_cast<gr::uhd::usrp_sink>(block);
    if (!sink)
        throw std::invalid_argument("that block is not a USRP Sink");
    const uhd::property_tree::sptr tree = sink->get_device()->get_tree();
    if (!tree->exists(board + "time/cmd") || !tree->exists(frequency_path(*tree)))
        return stock_port;
    const pmt::pmt_t port = pmt::intern(tune_port);
    if (!sink->has_msg_port(port))
        sink->message_port_register_in(port);
    sink->set_msg_handler(port, dsp_tuner(*tree));
    return tune_port;
}

} // namespace

PYBIND11_MODULE(_blocks_uhd, module)
{
    py::module_::import("gnuradio.uhd");
    module.def(
        "add_tune_port", &add_tune_port, py::arg("sink"),
        "Returns the port to connect an Array Node's `command` to: the new one, or the stock "
        "one if the radio's driver is laid out otherwise. Call it once the sink is set up.");
}
