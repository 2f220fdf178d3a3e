// SPDX-License-Identifier: GPL-3.0-or-later
#include "shared_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <system_error>

namespace dpasync::virtual_usrp
{
namespace
{

// Bytes of the file that stand for locks. One at a time passes the gate, to come or go.
constexpr off_t gate = 0, presence = 1, first_seat = 2;

flock lock_on(off_t byte, short type)
{
    flock lock{};
    lock.l_type = type;
    lock.l_start = byte;
    lock.l_len = 1;
    return lock;
}

bool set_lock(int file, off_t byte, short type, int command = F_OFD_SETLK)
{
    flock lock = lock_on(byte, type);
    while (fcntl(file, command, &lock) != 0)
        if (errno != EINTR)
            return false;
    return true;
}

void require(bool done, const std::string &name)
{
    if (!done)
        throw std::system_error(errno, std::generic_category(), "virtual USRP: /dev/shm" + name);
}

} // namespace

shared_memory::shared_memory(std::string name, size_t size,
                             const std::function<void(void *)> &initialise)
    : d_name(std::move(name)), d_size(size)
{
    try {
        open_behind_gate();
        map(initialise);
    } catch (...) {
        if (d_data)
            munmap(d_data, d_size);
        if (d_file >= 0)
            close(d_file);
        throw;
    }
    set_lock(d_file, gate, F_UNLCK);
}

void shared_memory::open_behind_gate()
{
    for (;;) {
        d_file = shm_open(d_name.c_str(), O_RDWR | O_CREAT, S_IRUSR | S_IWUSR);
        require(d_file >= 0, d_name);
        struct stat status = {};
        require(fstat(d_file, &status) == 0, d_name);
        if (status.st_uid != geteuid())
            throw std::runtime_error("virtual USRP: /dev/shm" + d_name + " is another user's");
        require(set_lock(d_file, gate, F_WRLCK, F_OFD_SETLKW), d_name);
        require(fstat(d_file, &status) == 0, d_name);
        if (status.st_nlink > 0)
            return;
        close(d_file); // the last user removed it while we waited
    }
}

void shared_memory::map(const std::function<void(void *)> &initialise)
{
    const bool first = set_lock(d_file, presence, F_WRLCK);
    if (first)
        require(ftruncate(d_file, 0) == 0 && ftruncate(d_file, d_size) == 0, d_name);
    else if (lseek(d_file, 0, SEEK_END) != static_cast<off_t>(d_size))
        throw std::runtime_error("virtual USRP: another version of gr-dpasync is using /dev/shm" +
                                 d_name);
    require(set_lock(d_file, presence, F_RDLCK), d_name);
    void *data = mmap(nullptr, d_size, PROT_READ | PROT_WRITE, MAP_SHARED, d_file, 0);
    require(data != MAP_FAILED, d_name);
    d_data = data;
    if (first)
        initialise(d_data);
}

shared_memory::~shared_memory()
{
    munmap(d_data, d_size);
    if (set_lock(d_file, gate, F_WRLCK, F_OFD_SETLKW) && set_lock(d_file, presence, F_WRLCK))
        shm_unlink(d_name.c_str());
    close(d_file);
}

void shared_memory::remove_abandoned(const std::string &prefix)
{
    namespace fs = std::filesystem;
    std::error_code failure;
    for (fs::directory_iterator entry("/dev/shm", failure), end; !failure && entry != end;
         entry.increment(failure)) {
        const std::string name = "/" + entry->path().filename().string();
        const int file = name.rfind(prefix, 0) == 0 ? shm_open(name.c_str(), O_RDWR, 0) : -1;
        if (file < 0)
            continue;
        struct stat status = {};
        if (set_lock(file, gate, F_WRLCK) && set_lock(file, presence, F_WRLCK) &&
            fstat(file, &status) == 0 && status.st_nlink > 0 && status.st_uid == geteuid())
            shm_unlink(name.c_str());
        close(file);
    }
}

void shared_memory::reserve(const void *part, size_t size) const
{
    errno = posix_fallocate(d_file, static_cast<const char *>(part) - static_cast<char *>(d_data),
                            size);
    require(errno == 0, d_name);
}

bool shared_memory::take_seat(size_t seat) const
{
    return set_lock(d_file, first_seat + seat, F_WRLCK);
}

bool shared_memory::taken_by_another(size_t seat) const
{
    flock lock = lock_on(first_seat + seat, F_WRLCK);
    return fcntl(d_file, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

} // namespace dpasync::virtual_usrp
