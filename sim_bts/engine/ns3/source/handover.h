// Event A3 with cell individual offsets, which ns-3's own users fix at 0.
//
// Users stand still, and their filters average fading away, so they compare mean levels.
#pragma once

#include "channel.h"

#include <map>

namespace bandplan {

using Offsets = std::map<int, double>;  // a serving cell's, by neighbour, in dB

class A3 {
  public:
    static constexpr int EVERY_SUBFRAMES = 8;

    // The neighbour to hand over to, or else the serving cell.
    int Target(const Receiver& user, const Offsets& offsets, double hysteresisDb) {
        int best = user.cell;
        double bestDb = -INFINITY;
        for (const Link& link : user.links)
            if (link.cell == user.cell) bestDb = link.snrDb + hysteresisDb + TIE_DB;
        for (const Link& link : user.links) {
            auto offset = offsets.find(link.cell);
            double rankDb = link.snrDb + (offset == offsets.end() ? 0 : offset->second);
            if (link.cell != user.cell && rankDb > bestDb) best = link.cell, bestDb = rankDb;
        }
        if (best == user.cell) Restart();
        return Subframe() - m_unmetAt >= TIME_TO_TRIGGER_MS ? best : user.cell;
    }

    void Restart() { m_unmetAt = Subframe(); }

  private:
    static constexpr int TIME_TO_TRIGGER_MS = 256;  // ns-3's default
    static constexpr double TIE_DB = 1e-9;
    int64_t m_unmetAt = 0;
};

}  // namespace bandplan
