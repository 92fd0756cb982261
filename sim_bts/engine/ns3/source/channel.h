// The air between cells and users, from a table of levels.
//
// ns-3's own channel hands every frame to every receiver. This one adds up a user's
// interferers, and has it measure or receive only in subframes where that can change anything.
// The uplink carries only feedback and random access, and never fails.
#pragma once

#include "fading.h"
#include "mends.h"

#include <ns3/lte-control-messages.h>
#include <ns3/lte-enb-phy.h>
#include <ns3/lte-radio-bearer-tag.h>
#include <ns3/lte-spectrum-signal-parameters.h>
#include <ns3/lte-ue-phy.h>
#include <ns3/lte-ue-rrc.h>
#include <ns3/simulator.h>
#include <ns3/spectrum-channel.h>

#include <optional>

namespace bandplan {

constexpr int CQI_EVERY_SUBFRAMES = 5;
inline int64_t Subframe() { return Simulator::Now().GetMilliSeconds(); }

struct Link {
    int cell;
    double snr;  // at nominal power, over the user's own floor
    std::optional<Fading> fading;
    double snrDb = 10 * std::log10(snr);
};

struct Receiver {
    std::vector<Link> links;
    Ptr<LteUePhy> phy;
    Ptr<LteUeRrc> rrc;
    Ptr<LteHarqPhy> harq;
    Ptr<LteSpectrumPhy> spectrum;
    int cell = -1;  // the one that it is synchronised with
    uint16_t rnti = 0;
    bool needsCqi = true;  // whether a report made now could be used
    bool settled = false;  // connected, and not about to be handed over
    bool parked = false;   // its own subframe loop is stopped
    int64_t measuredAt = -CQI_EVERY_SUBFRAMES, grantedAt = -1;
    double controlErrorRate = 0, controlSinrDb = 0;

    void Synchronised(uint16_t cellId, uint16_t, LteUePhy::State, LteUePhy::State) { cell = cellId - 1; }

    // ns-3's detector of radio link failure wants every subframe's SINR, and we measure in few.
    void WatchLink() {
        static const auto detect = Original<void(LteUePhy*, double)>("_ZN3ns38LteUePhy12RlfDetectionEd");
        detect(PeekPointer(phy), controlSinrDb);
        needsCqi |= controlSinrDb < 0;  // or one fade would stand for 200 ms
    }
};

// A cell's PHY copies each grant some ninety times to read two numbers. It gets only those.
struct Grant : DlDciLteControlMessage {
    std::list<Ptr<LteControlMessage>> whole;
    uint16_t rnti;
    std::optional<uint8_t> newProcess;
};

struct GrantLightener : LteEnbPhySapProvider {
    LteEnbPhySapProvider* phy;
    void SendMacPdu(Ptr<Packet> packet) override { phy->SendMacPdu(packet); }
    uint8_t GetMacChTtiDelay() override { return phy->GetMacChTtiDelay(); }
    void SendLteControlMessage(Ptr<LteControlMessage> message) override {
        if (message->GetMessageType() != LteControlMessage::DL_DCI) return phy->SendLteControlMessage(message);
        DlDciListElement_s whole = StaticCast<DlDciLteControlMessage>(message)->GetDci(), light;
        auto grant = Create<Grant>();
        grant->whole = {message};
        grant->rnti = light.m_rnti = whole.m_rnti;
        light.m_rbBitmap = whole.m_rbBitmap;
        if (whole.m_ndi[0]) grant->newProcess = whole.m_harqProcess;
        grant->SetDci(light);
        phy->SendLteControlMessage(grant);
    }
};

struct Transmitter {
    Ptr<LteEnbPhy> phy;
    GrantLightener fromMac;
    double dataGain = 1;  // the power offset; control and reference signals keep their power
    Ptr<LteSpectrumSignalParametersDataFrame> frame;
    std::vector<double> power;  // of the last data frame, by group, over nominal
    int64_t sentAt = -2;
    std::vector<int64_t> sentSubframes;  // by PRB, as seen on the air
};

class Air {
  public:
    std::vector<Transmitter> cells;
    std::vector<Receiver> users;
    int prbs = 0;
    double nominalPsd = 0, noisePsd = 0;
    bool controlErrors = false;

    void Start() { m_chance = CreateObject<UniformRandomVariable>(); }

    void Carry(Ptr<SpectrumSignalParameters> signal) {
        if (auto control = DynamicCast<LteSpectrumSignalParametersDlCtrlFrame>(signal))
            return SendControl(*control);
        auto frame = DynamicCast<LteSpectrumSignalParametersDataFrame>(signal);
        if (!frame || !frame->cellId) return;
        Transmitter& cell = cells[frame->cellId - 1];
        if (frame->txPhy == cell.phy->GetDownlinkSpectrumPhy())
            Collect(cell, frame);
        else
            SendUplink(cell, frame->ctrlMsgList);
    }

  private:
    static constexpr int RSRQ_EVERY_SUBFRAMES = 200, UPLINK_US = 929;
    using Levels = std::array<double, 25>;  // by group, over the user's floor
    Ptr<UniformRandomVariable> m_chance;
    int64_t m_collectingAt = -1;

    int Groups() const { return (prbs + groupPrbs - 1) / groupPrbs; }

    void SendControl(LteSpectrumSignalParametersDlCtrlFrame& frame) {
        int cell = frame.cellId - 1;
        int64_t now = Subframe();
        std::vector<const Grant*> grants;
        std::list<Ptr<LteControlMessage>> broadcast;
        for (auto& message : frame.ctrlMsgList)
            if (message->GetMessageType() == LteControlMessage::DL_DCI)
                grants.push_back(static_cast<const Grant*>(PeekPointer(message)));
            else
                broadcast.push_back(message);
        for (Receiver& user : users) {
            if (user.cell < 0 && frame.pss) OfferForSearch(user, cell);
            if (user.cell != cell) continue;
            if (user.parked) StandIn(user);
            if (!user.spectrum->GetRxSpectrumModel()) continue;
            bool forRsrq = user.settled && now % RSRQ_EVERY_SUBFRAMES == RSRQ_EVERY_SUBFRAMES / 2;
            bool forCqi = user.needsCqi && (now + user.rnti) % CQI_EVERY_SUBFRAMES == 0;
            if (forRsrq || forCqi || !user.settled) Measure(user, forRsrq);
            if (!user.settled && Decodes(user)) user.phy->ReceiveLteControlMessageList(broadcast);
            for (const Grant* grant : grants) {
                if (grant->rnti != user.rnti) continue;
                user.grantedAt = now;
                // ns-3 would combine a new block's retransmissions with those of one given up.
                if (grant->newProcess) user.harq->ResetDlHarqProcessStatus(*grant->newProcess);
                if (Decodes(user)) user.phy->ReceiveLteControlMessageList(grant->whole);
            }
        }
    }

    bool Decodes(const Receiver& user) { return m_chance->GetValue() >= user.controlErrorRate; }

    // All that a parked user's subframe would do is send the feedback that is due.
    void StandIn(Receiver& user) {
        int64_t now = Subframe();
        if (!user.settled) {
            user.parked = false;
            user.phy->SubframeIndication(now / 10 + 1, now % 10 + 1);
        } else if (now - std::max(user.measuredAt, user.grantedAt) <= user.phy->GetMacChDelay()) {
            if (auto feedback = user.phy->GetControlMessages(); !feedback.empty())
                SendUplink(cells[user.cell], feedback);
        }
    }

    static void SendUplink(Transmitter& cell, const std::list<Ptr<LteControlMessage>>& messages) {
        Simulator::Schedule(MicroSeconds(UPLINK_US), &LteEnbPhy::ReceiveLteControlMessageList, cell.phy, messages);
    }

    // The control channel hears every cell. CQI rests on what neighbours really sent a subframe ago:
    // left to ns-3, a user in an idle cell would base it on noise, and be surprised by every packet.
    void Measure(Receiver& user, bool forRsrq) {
        int64_t now = user.measuredAt = Subframe();
        Levels signal{}, control{}, data{};
        for (Link& link : user.links) {
            Add(link.cell == user.cell ? signal : control, link, nullptr);
            if (link.cell != user.cell && cells[link.cell].sentAt == now - 1)
                Add(data, link, cells[link.cell].power.data());
        }
        for (double& level : control) level += 1;
        for (double& level : data) level = (level + 1) / cells[user.cell].dataGain;
        Ptr<SpectrumValue> reference = Psd(user, signal), onControl = Psd(user, control);
        SpectrumValue controlSinr = *reference / *onControl;
        user.controlSinrDb = 10 * std::log10(Sum(controlSinr) / controlSinr.GetValuesN());
        if (controlErrors) user.controlErrorRate = LteMiErrorModel::GetPcfichPdcchError(controlSinr);
        if (forRsrq) {
            user.phy->ReceivePss(user.cell + 1, reference);
            user.phy->ReportInterference(*onControl);
        }
        user.phy->ReportRsReceivedPower(*reference);
        user.phy->ReportDataInterference(*Psd(user, data));
        user.phy->GenerateMixedCqiReport(controlSinr);
    }

    // A user that has lost its link looks for the strongest cell.
    void OfferForSearch(Receiver& user, int cell) {
        for (Link& link : user.links)
            if (link.cell == cell)
                user.phy->ReceivePss(cell + 1, Create<SpectrumValue>(FlatSinr(link.snr * noisePsd)));
    }

    void Collect(Transmitter& cell, Ptr<LteSpectrumSignalParametersDataFrame> frame) {
        cell.frame = frame;
        cell.sentAt = Subframe();
        cell.power.resize(Groups());
        auto psd = frame->psd->ConstValuesBegin();
        for (int prb = 0; prb < prbs; prb++) {
            cell.sentSubframes[prb] += psd[prb] > 0;
            cell.power[prb / groupPrbs] = psd[prb] / nominalPsd * cell.dataGain;
        }
        if (std::exchange(m_collectingAt, cell.sentAt) != cell.sentAt)
            Simulator::ScheduleNow(&Air::SendData, this);  // once every cell has begun its frame
    }

    void SendData() {
        int64_t now = Subframe();
        for (Receiver& user : users) {
            if (user.grantedAt != now || user.rrc->GetState() != LteUeRrc::CONNECTED_NORMALLY ||
                cells[user.cell].sentAt != now)
                continue;
            Levels signal{}, disturbance;
            disturbance.fill(1);
            for (Link& link : user.links)
                if (cells[link.cell].sentAt == now)
                    Add(link.cell == user.cell ? signal : disturbance, link, cells[link.cell].power.data());
            auto& sent = *cells[user.cell].frame;
            auto heard = Create<LteSpectrumSignalParametersDataFrame>();
            heard->cellId = sent.cellId, heard->duration = sent.duration, heard->psd = Psd(user, signal);
            heard->packetBurst = Create<PacketBurst>();
            for (auto packet = sent.packetBurst->Begin(); packet != sent.packetBurst->End(); ++packet) {
                LteRadioBearerTag tag;
                (*packet)->PeekPacketTag(tag);
                if (tag.GetRnti() == user.rnti) heard->packetBurst->AddPacket((*packet)->Copy());
            }
            user.spectrum->SetNoisePowerSpectralDensity(Psd(user, disturbance));
            user.spectrum->StartRx(heard);
        }
    }

    void Add(Levels& levels, Link& link, const double* power) const {
        const double* fade = link.fading ? link.fading->At(Subframe()).data() : nullptr;
        for (int group = 0, groups = Groups(); group < groups; group++)
            levels[group] += link.snr * (power ? power[group] : 1) * (fade ? fade[group] : 1);
    }

    // A user that has yet to learn the bandwidth listens on six PRBs.
    Ptr<SpectrumValue> Psd(const Receiver& user, const Levels& levels) const {
        auto psd = Create<SpectrumValue>(user.spectrum->GetRxSpectrumModel());
        auto value = psd->ValuesBegin();
        for (int prb = 0, end = psd->GetValuesN(); prb < end; prb++)
            value[prb] = levels[prb / groupPrbs] * noisePsd;
        return psd;
    }
};

inline Air air;

class Channel : public SpectrumChannel {
  public:
    static TypeId GetTypeId() {
        static TypeId id = TypeId("bandplan::Channel").SetParent<SpectrumChannel>().AddConstructor<Channel>();
        return id;
    }
    void StartTx(Ptr<SpectrumSignalParameters> signal) override { air.Carry(signal); }
    void AddRx(Ptr<SpectrumPhy>) override {}
    void RemoveRx(Ptr<SpectrumPhy>) override {}
    std::size_t GetNDevices() const override { return 0; }
    Ptr<NetDevice> GetDevice(std::size_t) const override { return nullptr; }
};

}  // namespace bandplan

// A user's subframe loop prepares an uplink that it has nothing to send on, and takes half of a run.
// It stops while the user is settled, and `Air::StandIn` starts it again.
void ns3::LteUePhy::SubframeIndication(uint32_t frame, uint32_t subframe) {
    using namespace bandplan;
    static const auto original =
        Original<void(LteUePhy*, uint32_t, uint32_t)>("_ZN3ns38LteUePhy18SubframeIndicationEjj");
    for (Receiver& user : air.users)
        if (user.settled && PeekPointer(user.phy) == this) return void(user.parked = true);
    original(this, frame, subframe);
}
