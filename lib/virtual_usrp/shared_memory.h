// SPDX-License-Identifier: GPL-3.0-or-later
// Named memory that lasts as long as anyone has it open.
//
// Who is there is kept in file locks, which the kernel drops however a process ends. So a killed
// process neither leaves stale contents for the next run nor keeps the others waiting.
#ifndef DPASYNC_VIRTUAL_USRP_SHARED_MEMORY_H
#define DPASYNC_VIRTUAL_USRP_SHARED_MEMORY_H

#include <functional>
#include <string>

namespace dpasync::virtual_usrp
{

class shared_memory
{
public:
    // The first to open it finds zeros, and runs `initialise` before anyone else gets in.
    shared_memory(std::string name, size_t size, const std::function<void(void *)> &initialise);
    ~shared_memory();
    shared_memory(const shared_memory &) = delete;
    shared_memory &operator=(const shared_memory &) = delete;

    // Removes what killed processes have left behind, of all that is named so.
    static void remove_abandoned(const std::string &prefix);

    void *data() const { return d_data; }
    // Backs that part with memory now, where a full file system would otherwise crash us later.
    void reserve(const void *part, size_t size) const;
    // Takes a numbered seat until this object is destroyed. False if another has it.
    bool take_seat(size_t seat) const;
    bool taken_by_another(size_t seat) const;

private:
    void open_behind_gate();
    void map(const std::function<void(void *)> &initialise);

    std::string d_name;
    size_t d_size;
    int d_file = -1;
    void *d_data = nullptr;
};

} // namespace dpasync::virtual_usrp

#endif
