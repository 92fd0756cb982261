// Proportional fair scheduling that takes a user's MCS from all of its groups of PRBs.
//
// Each group goes to the user with the best ratio of rate to past throughput, as in ns-3's PF.
// That one then sends at the MCS of the user's worst group. Here the MCS is the highest that the
// groups' mean mutual information supports, and bad groups are dropped when that carries more.
#pragma once

#include "mends.h"

#include <ns3/ff-mac-sched-sap.h>

#include <functional>
#include <optional>
#include <utility>
#include <map>
#include <numeric>

namespace bandplan {

// What ns-3's error model needs for each MCS, and what a group at each CQI gives towards that.
struct McsTable {
    Ptr<LteAmc> amc = CreateObject<LteAmc>();
    double needed[MCSS], given[CQIS][MCSS];
    int mcsOf[CQIS], groupBits[CQIS];

    McsTable() {
        std::vector<int> prbs(groupPrbs);
        std::iota(prbs.begin(), prbs.end(), 0);
        double leastSinr[MCSS];
        for (int mcs = 0; mcs < MCSS; mcs++) {
            int bytes = amc->GetDlTbSizeFromMcs(mcs, groupPrbs) / 8;
            leastSinr[mcs] = LeastSinr([&](const SpectrumValue& sinr) {
                return LteMiErrorModel::GetTbDecodificationStats(sinr, prbs, bytes, mcs, {}).tbler <= 0.1;
            });
            if (mcs) leastSinr[mcs] = std::max(leastSinr[mcs], leastSinr[mcs - 1]);
            needed[mcs] = LteMiErrorModel::Mib(FlatSinr(leastSinr[mcs]), prbs, mcs) - 1e-9;
        }
        for (int cqi = 0; cqi < CQIS; cqi++) {
            mcsOf[cqi] = amc->GetMcsFromCqi(cqi);
            groupBits[cqi] = cqi ? amc->GetDlTbSizeFromMcs(mcsOf[cqi], groupPrbs) : 0;
            for (int mcs = 0; mcs < MCSS; mcs++)
                given[cqi][mcs] = LteMiErrorModel::Mib(FlatSinr(leastSinr[mcsOf[cqi]]), prbs, mcs);
        }
    }
};

class AllGroups {
  public:
    using Allowed = std::function<bool(int group, uint16_t rnti)>;

    void Report(const CqiListElement_s& report) {
        if (report.m_cqiType != CqiListElement_s::A30) return;
        auto& groups = report.m_sbMeasResult.m_higherLayerSelected;
        auto& cqi = m_users[report.m_rnti].cqi;
        for (size_t group = 0; group < groups.size(); group++) cqi[group] = groups[group].m_sbCqi[0];
    }

    void Acknowledge(const DlInfoListElement_s& feedback) {
        Process& process = m_users[feedback.m_rnti].processes[feedback.m_harqProcessId];
        if (!process.grant) return;
        process.failed = feedback.m_harqStatus[0] == DlInfoListElement_s::NACK;
        if (!process.failed || process.grant->m_dci.m_rv[0] == MOST_RETRANSMISSIONS) process = {};
    }

    // One subframe's grants. `queued` has the bytes waiting for every user that is still there.
    std::vector<BuildDataListElement_s> Grant(const std::map<uint16_t, uint32_t>& queued,
                                              std::vector<bool> taken, const Allowed& allowed) {
        std::vector<BuildDataListElement_s> grants;
        std::vector<uint16_t> waiting;
        int64_t now = ++m_subframe;
        for (auto [rnti, bytes] : queued) {
            User& user = m_users[rnti];
            user.meanBits *= 1 - 1 / WINDOW_SUBFRAMES;
            // With no feedback the user missed the grant, and the block is lost.
            for (Process& process : user.processes)
                if (process.grant && now - process.sentAt > FEEDBACK_SUBFRAMES) process = {};
            if (Retransmit(rnti, user, taken, allowed, grants)) continue;
            if (bytes && user.FreeProcess()) waiting.push_back(rnti);
        }
        // Groups that a winner does not want go round again, among the users still waiting.
        while (!waiting.empty()) {
            auto won = Auction(waiting, taken, allowed);
            if (won.empty()) break;
            for (auto& [rnti, groups] : won) {
                grants.push_back(NewBlock(rnti, queued.at(rnti), groups, taken));
                waiting.erase(std::find(waiting.begin(), waiting.end(), rnti));
            }
        }
        return grants;
    }

    void Forget(uint16_t rnti) { m_users.erase(rnti); }

  private:
    static constexpr int MOST_RETRANSMISSIONS = 3, FEEDBACK_SUBFRAMES = 16, DATA_CHANNEL = 3;
    static constexpr uint32_t RLC_HEADER_BYTES = 2;
    static constexpr double WINDOW_SUBFRAMES = 99;
    struct Process {
        std::optional<BuildDataListElement_s> grant;
        int64_t sentAt = 0;
        bool failed = false;
    };
    struct User {
        User() { cqi.fill(1); }
        std::array<uint8_t, 32> cqi;
        std::array<Process, 8> processes;
        double meanBits = 1;
        Process* FreeProcess() {
            for (Process& process : processes)
                if (!process.grant) return &process;
            return nullptr;
        }
        void BestFirst(std::vector<int>& groups) const {
            std::stable_sort(groups.begin(), groups.end(), [&](int a, int b) { return cqi[a] > cqi[b]; });
        }
    };
    std::map<uint16_t, User> m_users;
    int64_t m_subframe = 0;

    static const McsTable& Table() {
        static const McsTable table;
        return table;
    }

    static uint32_t Take(const std::vector<int>& groups, size_t count, std::vector<bool>& taken) {
        uint32_t bitmap = 0;
        for (size_t k = 0; k < count; k++) bitmap |= 1u << groups[k], taken[groups[k]] = true;
        return bitmap;
    }

    bool Retransmit(uint16_t rnti, User& user, std::vector<bool>& taken, const Allowed& allowed,
                    std::vector<BuildDataListElement_s>& grants) {
        for (Process& process : user.processes) {
            if (!process.failed) continue;
            DlDciListElement_s& dci = process.grant->m_dci;
            std::vector<int> groups;
            for (size_t group = 0; group < taken.size(); group++)
                if (!taken[group] && allowed(group, rnti)) groups.push_back(group);
            size_t count = __builtin_popcount(dci.m_rbBitmap);
            if (groups.size() < count) continue;
            user.BestFirst(groups);
            dci.m_rbBitmap = Take(groups, count, taken);
            dci.m_ndi[0] = 0, dci.m_rv[0]++;
            process.failed = false, process.sentAt = m_subframe;
            grants.push_back(*process.grant);
            return true;
        }
        return false;
    }

    std::map<uint16_t, std::vector<int>> Auction(const std::vector<uint16_t>& waiting,
                                                 const std::vector<bool>& taken, const Allowed& allowed) {
        std::map<uint16_t, std::vector<int>> won;
        for (size_t group = 0; group < taken.size(); group++) {
            if (taken[group]) continue;
            double best = 0;
            uint16_t winner = 0;
            for (uint16_t rnti : waiting) {
                const User& user = m_users[rnti];
                double bid = Table().groupBits[user.cqi[group]] / std::max(user.meanBits, 1e-9);
                if (bid > best && allowed(group, rnti)) best = bid, winner = rnti;
            }
            if (winner) won[winner].push_back(group);
        }
        return won;
    }

    BuildDataListElement_s NewBlock(uint16_t rnti, uint32_t queuedBytes, std::vector<int>& groups,
                                    std::vector<bool>& taken) {
        const McsTable& table = Table();
        User& user = m_users[rnti];
        user.BestFirst(groups);
        double information[MCSS] = {};
        uint32_t bestBytes = 0;
        int bestCount = 1, bestMcs = 0, mcs = table.mcsOf[user.cqi[groups[0]]];
        for (size_t count = 1; count <= groups.size() && bestBytes < queuedBytes + RLC_HEADER_BYTES; count++) {
            for (int k = 0; k <= mcs; k++) information[k] += table.given[user.cqi[groups[count - 1]]][k];
            while (mcs && information[mcs] < count * table.needed[mcs]) mcs--;
            uint32_t bytes = table.amc->GetDlTbSizeFromMcs(mcs, count * groupPrbs) / 8;
            if (bytes > bestBytes) bestBytes = bytes, bestCount = count, bestMcs = mcs;
        }
        user.meanBits += 8 * bestBytes / WINDOW_SUBFRAMES;

        Process* process = user.FreeProcess();
        BuildDataListElement_s grant;
        DlDciListElement_s& dci = grant.m_dci;
        grant.m_rnti = dci.m_rnti = rnti;
        dci.m_rbBitmap = Take(groups, bestCount, taken);
        dci.m_mcs = {uint8_t(bestMcs)}, dci.m_tbsSize = {uint16_t(bestBytes)};
        dci.m_ndi = {1}, dci.m_rv = {0}, dci.m_resAlloc = 0, dci.m_tpc = 1;
        dci.m_harqProcess = process - user.processes.data();
        grant.m_rlcPduList = {{RlcPduListElement_s{DATA_CHANNEL, uint16_t(bestBytes)}}};
        *process = {grant, m_subframe, false};
        return grant;
    }
};

}  // namespace bandplan
