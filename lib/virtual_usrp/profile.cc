// SPDX-License-Identifier: GPL-3.0-or-later
#include "profile.h"

#include <cmath>

namespace dpasync::virtual_usrp
{

double b2xx_clock_hz(double wanted_hz)
{
    constexpr double reference_hz = 40e6, modulus = 2088960.0, lowest_vco_hz = 672e6;
    // The ADC's clocks to one of the FPGA's, and then the VCO's.
    double ratio = wanted_hz > 58e6                       ? 8.0
                   : wanted_hz >= 41e6                    ? 12.0
                   : wanted_hz > 20e6 && wanted_hz < 23e6 ? 24.0
                                                          : 16.0;
    do
        ratio *= 2.0;
    while (wanted_hz * ratio < lowest_vco_hz);
    return std::round(wanted_hz * ratio / reference_hz * modulus) * reference_hz / modulus / ratio;
}

} // namespace dpasync::virtual_usrp
