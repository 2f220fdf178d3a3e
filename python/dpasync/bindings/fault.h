// SPDX-License-Identifier: GPL-3.0-or-later
// dpa_fault for Python, with its sets of nodes as lists of indices.
#ifndef DPASYNC_BINDINGS_FAULT_H
#define DPASYNC_BINDINGS_FAULT_H

#include <blocks/owned.h>
#include <dpasync/sim/faults.h>

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <string>
#include <vector>

inline dpa_node_set make_node_set(const std::vector<size_t> &nodes)
{
    dpa_node_set set{};
    for (const size_t node : nodes) {
        if (node >= DPA_MAX_NODES)
            throw std::invalid_argument("no array has a node " + std::to_string(node));
        dpa_node_set_add(&set, node);
    }
    return set;
}

inline std::vector<size_t> list_node_set(const dpa_node_set &set)
{
    std::vector<size_t> nodes;
    for (size_t node = 0; node < DPA_MAX_NODES; node++)
        if (dpa_node_set_has(&set, node))
            nodes.push_back(node);
    return nodes;
}

inline dpa_fault make_fault(const std::string &kind)
{
    dpa_fault fault{};
    fault.duration_s = INFINITY;
    for (int index = 0; index < DPA_FAULT_KINDS; index++) {
        fault.kind = static_cast<dpa_fault_kind>(index);
        if (kind == dpa_fault_name(fault.kind))
            return fault;
    }
    throw std::invalid_argument("there is no such kind of fault");
}

inline void bind_fault(pybind11::module_ &module)
{
    using nodes = const std::vector<size_t> &;
    module.attr("MAX_FAULTS") = DPA_MAX_FAULTS;
    pybind11::class_<dpa_fault>(module, "Fault")
        .def(pybind11::init(&make_fault), pybind11::arg("kind"))
        .def_property_readonly("kind",
                               [](const dpa_fault &self) { return dpa_fault_name(self.kind); })
        .def_readwrite("start_s", &dpa_fault::start_s)
        .def_readwrite("duration_s", &dpa_fault::duration_s)
        .def_readwrite("value", &dpa_fault::value)
        .def_readwrite("offset_hz", &dpa_fault::offset_hz)
        .def_property(
            "nodes", [](const dpa_fault &self) { return list_node_set(self.nodes); },
            [](dpa_fault &self, nodes list) { self.nodes = make_node_set(list); })
        .def_property(
            "others", [](const dpa_fault &self) { return list_node_set(self.others); },
            [](dpa_fault &self, nodes list) { self.others = make_node_set(list); })
        .def("check", [](const dpa_fault &self) { gr::dpasync::checked(dpa_fault_check, &self); });
}

#endif
