// SPDX-License-Identifier: GPL-3.0-or-later
#include "status_answer.h"

#include <dpasync/envelope.h>
#include <gnuradio/logger.h>

#include <algorithm>
#include <cmath>

namespace gr::dpasync
{
namespace
{

constexpr uint8_t answer_version = 1;
constexpr size_t header_bytes = 7;
constexpr size_t part_bytes = DPA_ENVELOPE_MAX_BYTES - DPA_ENVELOPE_OVERHEAD_BYTES - header_bytes;

std::string quote(const std::string &text)
{
    std::string quoted = "\"";
    for (const char letter : text) {
        if (static_cast<unsigned char>(letter) < ' ' || letter == '"' || letter == '\\')
            quoted += fmt::format("\\u{:04x}", static_cast<int>(letter));
        else
            quoted += letter;
    }
    return quoted + '"';
}

void add_item(std::string &list, const std::string &item)
{
    list += list.empty() ? item : "," + item;
}

} // namespace

std::string to_json(const pmt::pmt_t &value) // NOLINT(misc-no-recursion)
{
    std::string items;
    if (pmt::is_symbol(value))
        return quote(pmt::symbol_to_string(value));
    if (pmt::is_bool(value))
        return pmt::to_bool(value) ? "true" : "false";
    if (pmt::is_uint64(value))
        return std::to_string(pmt::to_uint64(value));
    if (pmt::is_integer(value))
        return std::to_string(pmt::to_long(value));
    if (pmt::is_real(value) && std::isfinite(pmt::to_double(value)))
        return fmt::format("{}", pmt::to_double(value));
    if (pmt::is_vector(value)) {
        for (size_t index = 0; index < pmt::length(value); index++)
            add_item(items, to_json(pmt::vector_ref(value, index)));
        return "[" + items + "]";
    }
    if (!pmt::is_dict(value))
        return "null";
    for (pmt::pmt_t rest = value; pmt::is_pair(rest); rest = pmt::cdr(rest))
        if (const pmt::pmt_t entry = pmt::car(rest);
            pmt::is_pair(entry) && pmt::is_symbol(pmt::car(entry)))
            add_item(items, to_json(pmt::car(entry)) + ":" + to_json(pmt::cdr(entry)));
    return "{" + items + "}";
}

std::vector<std::vector<uint8_t>> split_answer(const std::string &text, uint16_t serial)
{
    std::vector<std::vector<uint8_t>> bodies((text.size() + part_bytes - 1) / part_bytes);
    for (size_t part = 0; part < bodies.size(); part++) {
        std::vector<uint8_t> &body = bodies[part];
        body.push_back(answer_version);
        for (const size_t field : {size_t{serial}, part, bodies.size()}) {
            body.push_back(field & 0xff);
            body.push_back(field >> 8);
        }
        const std::string slice = text.substr(part * part_bytes, part_bytes);
        body.insert(body.end(), slice.begin(), slice.end());
    }
    return bodies;
}

} // namespace gr::dpasync
