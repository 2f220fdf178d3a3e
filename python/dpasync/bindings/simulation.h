// SPDX-License-Identifier: GPL-3.0-or-later
// A simulated array, with or without its payloads on air.
#ifndef DPASYNC_BINDINGS_SIMULATION_H
#define DPASYNC_BINDINGS_SIMULATION_H

#include "replay.h"

#include <dpasync/sim/simulation.h>

#include <list>

using point = std::array<double, 3>;

class simulation
{
public:
    /** With `targets`, of which the first is the probe, payloads go on air. */
    simulation(array_config config, const dpa_world &world, bool lock_step, bool skip_samples,
               size_t targets, double clock_spread_s, double group_delay_s,
               const std::vector<point> &positions_m)
        : d_config(std::move(config)), d_targets(targets), d_tapes(d_config.node_count() + targets)
    {
        if (!positions_m.empty() && positions_m.size() != d_tapes.size())
            throw std::invalid_argument("every node and every target needs a position");
        dpa_simulation_config settings = dpa_simulation_defaults();
        settings.lock_step = lock_step;
        settings.skip_samples = skip_samples;
        settings.closed_loop = targets > 0;
        settings.scene = {clock_spread_s, group_delay_s,
                          positions_m.empty() ? nullptr : positions_m.front().data(),
                          targets > 0 ? targets - 1 : 0};
        d_simulation.reset(
            gr::dpasync::checked(dpa_simulation_create, d_config.get(), &world, &settings));
    }

    dpa_simulation *get() { return d_simulation.get(); }
    dpa_probe *probe() { return dpa_simulation_probe(get()); }
    size_t node_count() const { return d_config.node_count(); }
    dpa_node *node(size_t index)
    {
        return dpa_simulation_node(get(), checked_node(d_config, index));
    }

    dpa_station *station(size_t index)
    {
        return dpa_simulation_station(get(), checked_node(d_config, index));
    }

    /** Feeds a packet to nodes whose payload is live. False if it must wait. */
    bool offer(const samples_array &samples, double longest_s)
    {
        if (!d_feeder) {
            dpa_feeder_config config = dpa_feeder_defaults(d_config.get());
            config.longest_packet_s = longest_s;
            d_feeder.reset(gr::dpasync::checked(dpa_feeder_create, d_config.get(), &config));
            dpa_simulation_set_feeder(get(), d_feeder.get());
        }
        const dpa_packet packet{reinterpret_cast<const dpa_iq *>(samples.data()),
                                static_cast<size_t>(samples.size()), DPA_NOW, false};
        dpa_error error;
        const dpa_offer answer = dpa_feeder_offer(d_feeder.get(), &packet, now_s(), &error);
        if (answer == DPA_OFFER_REFUSED)
            throw std::invalid_argument(error.text);
        return answer == DPA_OFFER_TAKEN;
    }

    /** What is wrong with the packets that were offered, or nothing. */
    std::string feed_problem()
    {
        return d_feeder ? problem_of(dpa_feeder_report(d_feeder.get(), now_s()).verdict) : "";
    }

    py::dict payload_status(size_t index)
    {
        using namespace py::literals;
        const dpa_payload_status counts = dpa_station_payload_status(station(index));
        return py::dict("sent"_a = counts.sent, "clipped"_a = counts.verdict.clipped,
                        "late"_a = counts.late, "dropped"_a = counts.dropped,
                        "packets"_a = counts.packets, "missed_packets"_a = counts.missed_packets,
                        "is_fed"_a = counts.is_fed, "problem"_a = problem_of(counts.verdict));
    }

    void run(size_t rounds)
    {
        const py::gil_scoped_release release;
        dpa_simulation_run(get(), rounds, nullptr, nullptr);
    }

    /** From now on, keeps what the nodes or the targets receive, until it is taken. */
    void tap(bool nodes, bool targets)
    {
        dpa_simulation_set_tap(
            get(), {this, nodes ? keep_window : nullptr, targets ? keep_heard : nullptr});
    }

    /** A radio's samples, CSV rows, and the rounds in which it waited. Targets follow the nodes. */
    py::tuple take(size_t radio)
    {
        const tape kept = std::exchange(d_tapes.at(radio), {});
        const auto *samples = reinterpret_cast<const std::complex<float> *>(kept.samples.data());
        return py::make_tuple(samples_array(kept.samples.size(), samples), py::bytes(kept.rows),
                              kept.waits);
    }

    int64_t first_sample(size_t index)
    {
        const dpa_closed_loop *closed = dpa_simulation_closed_loop(get());
        return closed ? dpa_closed_loop_first_sample(closed, checked_node(d_config, index))
                      : dpa_world_first_sample(dpa_simulation_world(get()), d_config.get());
    }

    py::bytes command(std::string_view given)
    {
        dpa_command command;
        gr::dpasync::checked(dpa_command_decode, reinterpret_cast<const uint8_t *>(given.data()),
                             given.size(), &command);
        const dpa_report report = dpa_station_command(station(command.node), &command);
        char bytes[DPA_COMMAND_MAX_BYTES];
        return {bytes, dpa_report_encode(&report, reinterpret_cast<uint8_t *>(bytes))};
    }

    void set_payload(const samples_array &cycle)
    {
        dpa_closed_loop_set_payload(loop(0), keep(cycle), cycle.size());
    }

    void set_uplink(size_t target, const samples_array &samples, bool repeat)
    {
        dpa_closed_loop_set_uplink(loop(target), node_count() + target, keep(samples),
                                   samples.size(), repeat);
    }

    void set_turn(size_t target, int64_t first, size_t count)
    {
        dpa_closed_loop_set_turn(loop(target), node_count() + target, {first, count});
    }

    void walk(size_t target, const point &velocity_m_per_s)
    {
        dpa_closed_loop_walk(loop(target), node_count() + target, velocity_m_per_s.data());
    }

    void take_note(std::string_view note)
    {
        for (size_t index = 0; index < node_count(); index++)
            dpa_station_take_note(station(index), reinterpret_cast<const uint8_t *>(note.data()),
                                  note.size());
    }

    void move_probe(const point &position_m)
    {
        if (!dpa_closed_loop_move(loop(0), node_count(), position_m.data()))
            throw std::invalid_argument("the probe would be too far from the nodes");
    }

    /** Row 0 is what the target receives. With `apart`, each node's share of that follows. */
    samples_array listen(size_t count, bool apart, size_t target, const std::optional<point> &at_m)
    {
        loop(target);
        samples_array rows({apart ? 1 + node_count() : 1, count});
        auto *samples = reinterpret_cast<dpa_iq *>(rows.mutable_data());
        {
            const py::gil_scoped_release release;
            d_listened = dpa_simulation_look(get(), target, at_m ? at_m->data() : nullptr, samples,
                                             apart ? samples + count : nullptr, count);
        }
        return rows;
    }

    /** The array time at which the last `listen` began, which was to that target. */
    double listened_from(size_t target)
    {
        return dpa_closed_loop_array_sample(loop(target), node_count() + target, d_listened);
    }

    samples_array paths(size_t target)
    {
        samples_array found(static_cast<py::ssize_t>(node_count()));
        dpa_closed_loop_paths(loop(target), node_count() + target,
                              reinterpret_cast<dpa_iq *>(found.mutable_data()));
        return found;
    }

private:
    struct tape {
        std::vector<dpa_iq> samples;
        std::string rows;
        std::vector<uint64_t> waits;
    };

    static void keep_window(void *context, size_t node, int64_t, const dpa_iq *window,
                            const dpa_correction *correction)
    {
        auto &self = *static_cast<simulation *>(context);
        tape &own = self.d_tapes[node];
        if (!window)
            return own.waits.push_back(dpa_simulation_rounds(self.get()) - 1);
        own.samples.insert(own.samples.end(), window, window + self.d_config.window());
        append_correction_row(own.rows, *correction, self.first_sample(node),
                              self.d_config->sample_rate_hz);
    }

    static void keep_heard(void *context, size_t target, const dpa_iq *samples, size_t count)
    {
        auto &self = *static_cast<simulation *>(context);
        std::vector<dpa_iq> &kept = self.d_tapes[self.node_count() + target].samples;
        kept.insert(kept.end(), samples, samples + count);
    }

    double now_s()
    {
        return static_cast<double>(dpa_simulation_rounds(get())) *
               dpa_array_round_s(d_config.get());
    }

    std::string problem_of(const dpa_payload_verdict &verdict) const
    {
        dpa_error error = {""};
        dpa_payload_check(d_config.get(), &verdict, &error);
        return error.text;
    }

    dpa_closed_loop *loop(size_t target)
    {
        if (target >= d_targets)
            throw std::out_of_range("the simulation has no target " + std::to_string(target));
        return dpa_simulation_closed_loop(get());
    }

    const dpa_iq *keep(const samples_array &samples)
    {
        return reinterpret_cast<const dpa_iq *>(d_waveforms.emplace_back(samples).data());
    }

    array_config d_config;
    size_t d_targets;
    int64_t d_listened = 0;
    std::vector<tape> d_tapes;
    std::list<samples_array> d_waveforms;
    gr::dpasync::owned<dpa_feeder> d_feeder{nullptr, dpa_feeder_destroy};
    gr::dpasync::owned<dpa_simulation> d_simulation{nullptr, dpa_simulation_destroy};
};

inline void bind_simulation(py::module_ &module)
{
    using namespace py::literals;
    py::class_<simulation>(module, "Simulation")
        .def(py::init<array_config, const dpa_world &, bool, bool, size_t, double, double,
                      const std::vector<point> &>(),
             "config"_a, "world"_a, "lock_step"_a = false, "skip_samples"_a = false,
             "targets"_a = 0, "clock_spread_s"_a = 0.0, "group_delay_s"_a = 0.0,
             "positions_m"_a = py::tuple())
        .def("run", &simulation::run, "rounds"_a)
        .def("tap", &simulation::tap, "nodes"_a, "targets"_a)
        .def("take", &simulation::take)
        .def("first_sample", &simulation::first_sample)
        .def("command", &simulation::command)
        .def("offer", &simulation::offer)
        .def("feed_problem", &simulation::feed_problem)
        .def("payload_status", &simulation::payload_status)
        .def("set_payload", &simulation::set_payload)
        .def("set_uplink", &simulation::set_uplink)
        .def("move_probe", &simulation::move_probe)
        .def("listen", &simulation::listen, "count"_a, "apart"_a = false, "target"_a = 0,
             "at_m"_a = py::none())
        .def("listened_from", &simulation::listened_from)
        .def("set_turn", &simulation::set_turn)
        .def("walk", &simulation::walk)
        .def("take_note", &simulation::take_note)
        .def("paths", &simulation::paths, "target"_a = 0)
        .def_property_readonly("rounds",
                               [](simulation &self) { return dpa_simulation_rounds(self.get()); })
        .def("status",
             [](simulation &self, size_t node) {
                 return describe(self.node(node), dpa_station_status(self.station(node)));
             })
        .def("snapshot",
             [](simulation &self) { return take_snapshot(self.get(), self.node_count()); })
        .def("score", [](simulation &self) { return score_of(self.probe()); })
        .def("restart_score", [](simulation &self) { dpa_probe_restart(self.probe()); })
        .def("score_at_target", [](simulation &self, const samples_array &paths) {
            score_at_target(self.probe(), self.node_count(), paths);
        });
}

#endif
