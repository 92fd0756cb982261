// A cell's scheduler: ns-3's PF, kept within a mask.
//
// It stands between the MAC, PF and the frequency-reuse algorithm, on ns-3's own interfaces.
// With `allGroups` set, PF keeps random access and the uplink, and `AllGroups` takes the downlink.
#pragma once

#include "all_groups.h"

#include <ns3/lte-ffr-sap.h>
#include <ns3/pf-ff-mac-scheduler.h>

namespace bandplan {

class Scheduler : public PfFfMacScheduler,
                  private FfMacSchedSapProvider,
                  private FfMacSchedSapUser,
                  private LteFfrSapProvider {
  public:
    std::vector<bool> mask;  // by whole group: ns-3 never uses the short one at the end
    std::optional<AllGroups> allGroups;
    std::map<uint16_t, uint32_t> queuedBytes;  // in RLC, by RNTI

    static TypeId GetTypeId() {
        static TypeId id =
            TypeId("bandplan::Scheduler").SetParent<PfFfMacScheduler>().AddConstructor<Scheduler>();
        return id;
    }

    void Forget(uint16_t rnti) {
        queuedBytes.erase(rnti);
        if (allGroups) allGroups->Forget(rnti);
    }

    FfMacSchedSapProvider* GetFfMacSchedSapProvider() override { return this; }
    void SetFfMacSchedSapUser(FfMacSchedSapUser* mac) override {
        m_mac = mac;
        PfFfMacScheduler::SetFfMacSchedSapUser(this);
    }
    void SetLteFfrSapProvider(LteFfrSapProvider* reuse) override {
        m_reuse = reuse;
        PfFfMacScheduler::SetLteFfrSapProvider(this);
    }

  private:
    FfMacSchedSapUser* m_mac = nullptr;
    LteFfrSapProvider* m_reuse = nullptr;
    FfMacSchedSapProvider* m_pf = PfFfMacScheduler::GetFfMacSchedSapProvider();
    SchedDlConfigIndParameters m_decided;
    bool m_accessIsDue = false;

    void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& buffer) override {
        auto user = queuedBytes.find(buffer.m_rnti);
        if (user != queuedBytes.end()) user->second = buffer.m_rlcTransmissionQueueSize;
        if (!allGroups) m_pf->SchedDlRlcBufferReq(buffer);
    }

    void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& reports) override {
        if (!allGroups) return m_pf->SchedDlCqiInfoReq(reports);
        for (auto& report : reports.m_cqiList) allGroups->Report(report);
    }

    void SchedDlTriggerReq(const SchedDlTriggerReqParameters& trigger) override {
        m_decided = {};
        auto& grants = m_decided.m_buildDataList;
        if (allGroups) {
            if (std::exchange(m_accessIsDue, false)) m_pf->SchedDlTriggerReq({trigger.m_sfnSf, {}, {}});
            for (auto& feedback : trigger.m_dlInfoList) allGroups->Acknowledge(feedback);
            grants = allGroups->Grant(queuedBytes, GetAvailableDlRbg(), [this](int group, uint16_t rnti) {
                return m_reuse->IsDlRbgAvailableForUe(group, rnti);
            });
        } else {
            m_pf->SchedDlTriggerReq(trigger);
            DropClashes(grants);
        }
        for (auto& grant : grants) {
            auto user = queuedBytes.find(grant.m_rnti);
            if (grant.m_dci.m_ndi[0] && user != queuedBytes.end())
                user->second -= std::min<uint32_t>(user->second, grant.m_dci.m_tbsSize[0] - 2);
        }
        if (!grants.empty() || !m_decided.m_buildRarList.empty()) m_mac->SchedDlConfigInd(m_decided);
    }

    // PF sends a retransmission that it cannot fit on its old groups, whoever has them now.
    void DropClashes(std::vector<BuildDataListElement_s>& grants) const {
        uint32_t taken = 0;
        for (size_t group = 0; group < mask.size(); group++) taken |= !mask[group] << group;
        for (auto grant = grants.begin(); grant != grants.end();)
            if (grant->m_dci.m_rbBitmap & taken)
                grant = grants.erase(grant);
            else
                taken |= grant++->m_dci.m_rbBitmap;
    }

    void SchedDlRachInfoReq(const SchedDlRachInfoReqParameters& p) override {
        m_accessIsDue = true;
        m_pf->SchedDlRachInfoReq(p);
    }

    void SchedDlConfigInd(const SchedDlConfigIndParameters& decided) override { m_decided = decided; }

    // For all its name, true means that a group is not available.
    std::vector<bool> GetAvailableDlRbg() override {
        std::vector<bool> barred = m_reuse->GetAvailableDlRbg();
        for (size_t group = 0; group < mask.size(); group++) barred[group] = barred[group] || !mask[group];
        return barred;
    }

    // No user sends data, so the uplink has nothing to schedule.
    void SchedUlTriggerReq(const SchedUlTriggerReqParameters&) override {}
    void SchedUlNoiseInterferenceReq(const SchedUlNoiseInterferenceReqParameters&) override {}
    void SchedUlSrInfoReq(const SchedUlSrInfoReqParameters&) override {}
    void SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters&) override {}
    void SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters&) override {}
    void SchedUlConfigInd(const SchedUlConfigIndParameters&) override {}
    void ReportUlCqiInfo(const SchedUlCqiInfoReqParameters&) override {}
    void ReportUlCqiInfo(std::map<uint16_t, std::vector<double>>) override {}

    // The rest is passed on as it is.
    void SchedDlPagingBufferReq(const SchedDlPagingBufferReqParameters& p) override { m_pf->SchedDlPagingBufferReq(p); }
    void SchedDlMacBufferReq(const SchedDlMacBufferReqParameters& p) override { m_pf->SchedDlMacBufferReq(p); }
    bool IsDlRbgAvailableForUe(int group, uint16_t rnti) override { return m_reuse->IsDlRbgAvailableForUe(group, rnti); }
    std::vector<bool> GetAvailableUlRbg() override { return m_reuse->GetAvailableUlRbg(); }
    bool IsUlRbgAvailableForUe(int group, uint16_t rnti) override { return m_reuse->IsUlRbgAvailableForUe(group, rnti); }
    void ReportDlCqiInfo(const SchedDlCqiInfoReqParameters& p) override { m_reuse->ReportDlCqiInfo(p); }
    uint8_t GetTpc(uint16_t rnti) override { return m_reuse->GetTpc(rnti); }
    uint16_t GetMinContinuousUlBandwidth() override { return m_reuse->GetMinContinuousUlBandwidth(); }
};

}  // namespace bandplan
