// Rayleigh fading on one link, in time and frequency: a sum of rays with random delays and
// directions. It is a function of time alone, so every scheme meets the same fades.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <random>
#include <vector>

namespace bandplan {

class Fading {
  public:
    Fading(std::mt19937_64& random, int groups, double groupHz) : m_gain(groups) {
        auto uniform = [&] { return ((random() >> 11) + 0.5) * 0x1p-53; };
        for (Ray& ray : m_rays) {
            ray.phase = TURN * uniform();
            ray.dopplerHz = DOPPLER_HZ * std::cos(TURN * uniform());
            ray.nextGroup = std::polar(1.0, TURN * groupHz * DELAY_SPREAD_S * std::log(uniform()));
        }
    }

    // The power gain on each group of PRBs, with mean 1.
    const std::vector<double>& At(int64_t subframe) {
        if (subframe / HELD_SUBFRAMES == m_step) return m_gain;
        m_step = subframe / HELD_SUBFRAMES;
        std::vector<std::complex<double>> sum(m_gain.size());
        for (const Ray& ray : m_rays) {
            auto wave = std::polar(1.0, ray.phase + TURN * ray.dopplerHz * m_step * HELD_SUBFRAMES / 1e3);
            for (auto& group : sum) group += wave, wave *= ray.nextGroup;
        }
        for (size_t group = 0; group < sum.size(); group++) m_gain[group] = std::norm(sum[group]) / RAYS;
        return m_gain;
    }

  private:
    static constexpr int RAYS = 16, HELD_SUBFRAMES = 4;
    static constexpr double TURN = 2 * M_PI, DOPPLER_HZ = 5, DELAY_SPREAD_S = 0.36e-6;
    struct Ray {
        double phase, dopplerHz;
        std::complex<double> nextGroup;
    };
    std::array<Ray, RAYS> m_rays;
    std::vector<double> m_gain;
    int64_t m_step = -1;
};

}  // namespace bandplan
