// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * A checked dpa_array that owns what it points to.
 */
#ifndef INCLUDED_DPASYNC_ARRAY_CONFIG_H
#define INCLUDED_DPASYNC_ARRAY_CONFIG_H

#include <dpasync/array.h>
#include <dpasync/beam/aim.h>
#include <dpasync/envelope.h>
#include <dpasync/frame.h>
#include <dpasync/payload/packets.h>

#include <algorithm>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace gr::dpasync
{

/** A dpa_aim_target that owns what it points to. */
struct aim_target {
    std::string name;
    bool is_avoided = false;
    std::shared_ptr<const dpa_programme> programme;
    unsigned payload_id = 0;
    std::vector<dpa_iq> preamble;
};

/** Immutable, and cheap to copy. In Python, `load_array(path).config()` makes one. */
class array_config
{
public:
    /**
     * `hears[i]` lists the indices of the nodes that node i follows. The node count and the
     * pointers in `settings` are ignored. `positions_m` is empty, or x, y and z of each node,
     * and `weights` is empty, or one for each. Throws std::invalid_argument with the cause.
     */
    array_config(const dpa_array &settings, std::vector<std::string> names,
                 std::vector<double> pilots_hz, const std::vector<std::vector<size_t>> &hears,
                 std::vector<double> positions_m = {}, std::vector<dpa_weight> weights = {},
                 std::shared_ptr<const dpa_programme> programme = nullptr,
                 std::vector<aim_target> targets = {})
    {
        const size_t count = names.size();
        if (count > DPA_MAX_NODES || pilots_hz.size() != count || hears.size() != count)
            throw std::invalid_argument("an array has at most " + std::to_string(DPA_MAX_NODES) +
                                        " nodes, each with a name, a pilot and whom it hears");
        if (!positions_m.empty() && positions_m.size() != 3 * count)
            throw std::invalid_argument("positions need three numbers for each node");
        if (!weights.empty() && weights.size() != count)
            throw std::invalid_argument("each node needs one weight");
        auto made = std::make_shared<contents>(contents{settings,
                                                        std::move(names),
                                                        std::move(pilots_hz),
                                                        std::vector<uint8_t>(count * count),
                                                        std::move(positions_m),
                                                        std::move(weights),
                                                        std::move(programme),
                                                        std::move(targets),
                                                        {}});
        for (size_t node = 0; node < count; node++) {
            for (const size_t neighbour : hears[node]) {
                if (neighbour >= count)
                    throw std::invalid_argument("node " + made->names[node] +
                                                " hears a node that the array lacks");
                made->hears[node * count + neighbour] = 1;
            }
        }
        made->array.node_count = count;
        made->array.pilot_hz = made->pilots_hz.data();
        made->array.hears = made->hears.data();
        made->array.position_m = made->positions_m.empty() ? nullptr : made->positions_m.data();
        made->array.weights = made->weights.empty() ? nullptr : made->weights.data();
        made->array.programme = made->programme.get();
        dpa_frame_complete(&made->array);
        for (const aim_target &each : made->targets)
            made->aims.push_back({each.is_avoided, each.programme.get(), each.payload_id,
                                  each.preamble.empty() ? nullptr : each.preamble.data(),
                                  each.preamble.size()});
        made->array.target_count = made->aims.size();
        made->array.targets = made->aims.data();
        dpa_error error;
        if (!dpa_array_check(&made->array, &error) || !dpa_aim_check(&made->array, &error))
            throw std::invalid_argument(error.text);
        d_contents = std::move(made);
    }

    /** For the C library. Valid for as long as this object, or any copy of it, lives. */
    const dpa_array *get() const { return &d_contents->array; }
    const dpa_array *operator->() const { return get(); }

    size_t node_count() const { return get()->node_count; }
    const std::vector<std::string> &names() const { return d_contents->names; }
    const std::vector<double> &pilots_hz() const { return d_contents->pilots_hz; }
    const std::vector<aim_target> &targets() const { return d_contents->targets; }
    /** Samples in a round. */
    size_t window() const { return dpa_array_window(get()); }
    int64_t lead_samples() const { return dpa_array_lead_samples(get()); }

    /** Throws std::invalid_argument if there is no such node. */
    size_t index_of(const std::string &name) const
    {
        const auto found = std::find(names().begin(), names().end(), name);
        if (found == names().end())
            throw std::invalid_argument("the array has no node '" + name + "'");
        return found - names().begin();
    }

    /** The nodes that `node` hears, in the order of its links. */
    std::vector<size_t> neighbours(size_t node) const
    {
        if (node >= node_count())
            throw std::out_of_range("the array has no node " + std::to_string(node));
        std::vector<size_t> indices(dpa_array_neighbour_count(get(), node));
        for (size_t link = 0; link < indices.size(); link++)
            indices[link] = dpa_array_neighbour(get(), node, link);
        return indices;
    }

    /** See dpa_array_fingerprint. */
    uint64_t fingerprint() const
    {
        std::vector<const char *> texts;
        for (const std::string &name : names())
            texts.push_back(name.c_str());
        return dpa_array_fingerprint(get(), texts.data());
    }

private:
    struct contents {
        dpa_array array;
        std::vector<std::string> names;
        std::vector<double> pilots_hz;
        std::vector<uint8_t> hears;
        std::vector<double> positions_m;
        std::vector<dpa_weight> weights;
        std::shared_ptr<const dpa_programme> programme;
        std::vector<aim_target> targets;
        std::vector<dpa_aim_target> aims;
    };
    std::shared_ptr<const contents> d_contents;
};

} // namespace gr::dpasync

#endif
