// Functions of ns-3 that are replaced at link time, as it offers no hook for them.
// Each goes on to call the original, so its tables and curves still decide.
#pragma once

#include <ns3/lte-amc.h>
#include <ns3/lte-mi-error-model.h>
#include <ns3/lte-spectrum-value-helper.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <dlfcn.h>
#include <stdexcept>

namespace bandplan {
using namespace ns3;

constexpr int EARFCN = 100, CQIS = 16, MCSS = 29;
inline bool mendsAreLinked = false;

template <class Function> Function* Original(const char* symbol) {
    void* found = dlsym(RTLD_NEXT, symbol);
    if (!found) throw std::runtime_error(std::string("this ns-3 lacks ") + symbol);
    return reinterpret_cast<Function*>(found);
}

inline SpectrumValue FlatSinr(double sinr) {
    SpectrumValue flat(LteSpectrumValueHelper::GetSpectrumModel(EARFCN, 6));
    flat = sinr;
    return flat;
}

// The least SINR at which `passes` holds, to a millionth of a dB.
template <class Test> double LeastSinr(Test passes) {
    double lowDb = -30, highDb = 50;
    while (highDb - lowDb > 1e-6) {
        double middleDb = (lowDb + highDb) / 2;
        (passes(FlatSinr(std::pow(10, middleDb / 10))) ? highDb : lowDb) = middleDb;
    }
    return std::pow(10, highDb / 10);
}

inline int groupPrbs = 1;  // set once, before the first CQI
}  // namespace bandplan

// ns-3 tries every MCS for every group in every report, which takes a third of a run. Our channel
// is flat within a group, so its answers can be looked up by SINR. The wideband CQI, which neither
// scheduler uses for the downlink, becomes the mean of the groups'.
std::vector<int> ns3::LteAmc::CreateCqiFeedbacks(const SpectrumValue& sinr, uint8_t) {
    using namespace bandplan;
    static const auto thresholds = [this] {
        auto original = Original<std::vector<int>(LteAmc*, const SpectrumValue&, uint8_t)>(
            "_ZN3ns36LteAmc18CreateCqiFeedbacksERKNS_13SpectrumValueEh");
        std::array<double, CQIS - 1> least;
        for (int cqi = 1; cqi < CQIS; cqi++)
            least[cqi - 1] = LeastSinr(
                [&](const SpectrumValue& flat) { return original(this, flat, groupPrbs)[0] >= cqi; });
        mendsAreLinked = true;
        return least;
    }();
    std::vector<int> cqis(sinr.GetValuesN());
    auto value = sinr.ConstValuesBegin();
    for (size_t prb = 0; prb < cqis.size(); prb++)
        cqis[prb] = prb % groupPrbs ? cqis[prb - 1]
                                    : std::upper_bound(thresholds.begin(), thresholds.end(), value[prb]) -
                                          thresholds.begin();
    return cqis;
}

// ns-3 adds up a retransmission's coded bits in 16 bits, so a wide block decodes at almost any
// SINR. Judge a piece that is small enough not to overflow, and let every piece have to decode.
ns3::TbStats_t ns3::LteMiErrorModel::GetTbDecodificationStats(
    const SpectrumValue& sinr, const std::vector<int>& prbs, uint16_t bytes, uint8_t mcs,
    HarqProcessInfoList_t history) {
    using namespace bandplan;
    static const auto original = Original<TbStats_t(
        const SpectrumValue&, const std::vector<int>&, uint16_t, uint8_t, HarqProcessInfoList_t)>(
        "_ZN3ns315LteMiErrorModel24GetTbDecodificationStatsERKNS_13SpectrumValueERKSt6vectorIiSaIiEE"
        "thS4_INS_24HarqProcessInfoElement_tESaIS9_EE");
    static constexpr int CODE_RATE_PERCENT[MCSS] = {8,  10, 11, 15, 19, 24, 30, 37, 44, 51,
                                                    30, 33, 37, 42, 48, 54, 60, 43, 45, 50,
                                                    55, 60, 65, 70, 75, 80, 85, 89, 92};
    if (history.empty()) return original(sinr, prbs, bytes, mcs, {});
    double codeRate = CODE_RATE_PERCENT[mcs] / 100.0;
    uint16_t pieceBytes = std::min<double>(bytes, UINT16_MAX / (history.size() + 1) * codeRate / 8);
    for (auto& sent : history) {
        sent.m_infoBits = 8 * pieceBytes;
        sent.m_codeBits = 8 * pieceBytes / codeRate;
    }
    TbStats_t stats = original(sinr, prbs, pieceBytes, mcs, history);
    stats.tbler = 1 - std::pow(1 - stats.tbler, double(bytes) / pieceBytes);
    return stats;
}
