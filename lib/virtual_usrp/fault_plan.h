// SPDX-License-Identifier: GPL-3.0-or-later
// Faults that the device arguments ask for, counted in a radio's samples.
#ifndef DPASYNC_VIRTUAL_USRP_FAULT_PLAN_H
#define DPASYNC_VIRTUAL_USRP_FAULT_PLAN_H

#include "settings.h"

#include <array>
#include <cmath>

namespace dpasync::virtual_usrp
{

// It holds no pointers, so that it can live in shared memory.
template <typename Item, size_t capacity> class bounded_queue
{
public:
    size_t size() const { return d_size; }
    bool full() const { return d_size == capacity; }
    Item &front() { return d_items[d_first]; }
    Item &back() { return d_items[(d_first + d_size - 1) % capacity]; }
    void clear() { d_first = d_size = 0; }
    // A full queue drops the newcomer.
    void push(const Item &item)
    {
        if (!full())
            d_items[(d_first + d_size++) % capacity] = item;
    }
    Item pop()
    {
        const Item item = front();
        d_first = (d_first + 1) % capacity;
        d_size--;
        return item;
    }

private:
    std::array<Item, capacity> d_items;
    size_t d_first, d_size;
};

class fault_plan
{
public:
    // Passes over those before the sample `from`.
    void set(const std::vector<planned_fault> &faults, double sample_rate_hz, int64_t from)
    {
        d_faults.clear();
        for (const planned_fault &fault : faults)
            if (const int64_t first = std::llround(fault.time_s * sample_rate_hz); first >= from)
                d_faults.push({first, std::llround(fault.length_s * sample_rate_hz)});
    }
    void clear() { d_faults.clear(); }

    // The length of the next fault, once its time has come.
    std::optional<int64_t> take(int64_t now)
    {
        if (!d_faults.size() || now < d_faults.front().first)
            return std::nullopt;
        return d_faults.pop().length;
    }

private:
    struct span {
        int64_t first, length;
    };
    bounded_queue<span, max_faults> d_faults;
};

} // namespace dpasync::virtual_usrp

#endif
