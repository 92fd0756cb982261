// Cells and users, put together by ns-3's helpers, and the tick that feeds them once a subframe.
#pragma once

#include "channel.h"
#include "flow.h"
#include "handover.h"
#include "scheduler.h"

#include <ns3/boolean.h>
#include <ns3/component-carrier-enb.h>
#include <ns3/config.h>
#include <ns3/enum.h>
#include <ns3/epc-ue-nas.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/lte-enb-mac.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-helper.h>
#include <ns3/lte-ue-net-device.h>
#include <ns3/mobility-helper.h>
#include <ns3/point-to-point-epc-helper.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

namespace bandplan {

struct Cell {
    std::string reuse = "ns3::LteFrNoOpAlgorithm";
    std::map<std::string, std::string> reuseAttributes;
    Ptr<LteEnbRrc> rrc;
    Ptr<Scheduler> scheduler;
    Offsets offsets;
};

struct User {
    int wantedCell;
    int cell = -1;  // where its bearer is, or was last
    uint16_t rnti = 0;
    Flow flow;
    A3 a3;
    bool linked = false;  // connected, or being handed over
    int64_t lostLinks = 0;
    int comingPackets = 0;
};

struct Handover {
    int user, source, target;
    Time at;
};

struct Arrival {
    int64_t packet, bytes;
    int user;
    Time at;
};

class Network {
  public:
    std::vector<Cell> cells;
    std::vector<User> users;
    std::vector<Handover> handovers;
    bool allGroups = false, controlErrors = false, fading = false;
    uint64_t seed = 0;
    Time origin;  // when all users were connected

    void Start() {
        Configure();
        air.Start();
        NodeContainer cellNodes(cells.size()), userNodes(users.size());
        MobilityHelper().Install(NodeContainer(cellNodes, userNodes));
        auto core = CreateObject<PointToPointEpcHelper>();
        m_helper = CreateObject<LteHelper>();
        m_helper->SetEpcHelper(core);
        m_helper->SetSpectrumChannelType(Channel::GetTypeId().GetName());
        m_helper->SetSchedulerType(Scheduler::GetTypeId().GetName());
        m_helper->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(air.prbs));
        m_helper->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(air.prbs));
        NetDeviceContainer cellDevices;
        for (size_t k = 0; k < cells.size(); k++) cellDevices.Add(InstallCell(k, cellNodes.Get(k)));
        m_helper->AddX2Interface(cellNodes);
        NetDeviceContainer userDevices = m_helper->InstallUeDevice(userNodes);
        InternetStackHelper().Install(userNodes);
        core->AssignUeIpv4Address(userDevices);
        for (size_t k = 0; k < users.size(); k++) {
            InstallUser(k, DynamicCast<LteUeNetDevice>(userDevices.Get(k)));
            m_helper->Attach(userDevices.Get(k), cellDevices.Get(users[k].wantedCell));
        }
        Simulator::Schedule(MicroSeconds(TICK_US), &Network::Tick, this);
        Attach();
        air.controlErrors = controlErrors;
        std::mt19937_64 random(seed);
        for (Receiver& user : air.users)
            for (Link& link : user.links)
                if (fading) link.fading.emplace(random, air.prbs / groupPrbs + 1, groupPrbs * 180e3);
    }

    // Offsets must not look better than they are, so the control channel now fails, and links too.
    void StartHandovers(double hysteresisDb) {
        m_hysteresisDb = hysteresisDb;
        air.controlErrors = true;
        for (User& user : users) user.a3.Restart();
    }

    void Expect(Arrival arrival) { m_arrivals.push_back(arrival); }

    void RunUntil(Time end) {
        m_knownUntil = end;
        Simulator::Stop(end - Simulator::Now());
        Simulator::Run();
    }

  private:
    static constexpr int TICK_US = 999;  // just before each subframe is scheduled
    static constexpr int CQI_LEAD_MS = 16, SETTLING_MS = 600, MOST_ATTACH_MS = 20000;
    Ptr<LteHelper> m_helper;
    std::deque<Arrival> m_arrivals;
    size_t m_announced = 0;
    Time m_knownUntil;
    std::optional<double> m_hysteresisDb;  // set while users are handed over

    void Configure() {
        Simulator::SetScheduler(ObjectFactory("ns3::PriorityQueueScheduler"));
        RngSeedManager::SetRun(seed);
        Config::SetDefault("ns3::LteAmc::AmcModel", EnumValue(LteAmc::MiErrorModel));
        Config::SetDefault("ns3::LteHelper::AnrEnabled", BooleanValue(false));
        Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(320));
        Config::SetDefault("ns3::LteFfrAlgorithm::EnabledInUplink", BooleanValue(false));
        Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(1 << 20));
        Config::SetDefault("ns3::LteRlcUm::ReorderingTimer", TimeValue(MilliSeconds(30)));
        Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));
        Config::SetDefault("ns3::LteUePhy::EnableUplinkPowerControl", BooleanValue(false));
        Config::SetDefault("ns3::LteUePhy::DownlinkCqiPeriodicity", TimeValue(MicroSeconds(500)));  // when asked
        Config::SetDefault("ns3::LteUePhy::RsrpSinrSamplePeriod", UintegerValue(UINT16_MAX));
    }

    Ptr<NetDevice> InstallCell(int k, Ptr<Node> node) {
        Cell& cell = cells[k];
        m_helper->SetFfrAlgorithmType(cell.reuse);
        for (auto& [name, value] : cell.reuseAttributes) m_helper->SetFfrAlgorithmAttribute(name, StringValue(value));
        auto device = DynamicCast<LteEnbNetDevice>(m_helper->InstallEnbDevice(node).Get(0));
        cell.rrc = device->GetRrc();
        auto carrier = DynamicCast<ComponentCarrierEnb>(device->GetCcMap().at(0));
        cell.scheduler = DynamicCast<Scheduler>(carrier->GetFfMacScheduler());
        cell.scheduler->mask.assign(air.prbs / groupPrbs, true);
        if (allGroups) cell.scheduler->allGroups.emplace();
        air.cells[k].phy = device->GetPhy();
        air.cells[k].fromMac.phy = device->GetPhy()->GetLteEnbPhySapProvider();
        device->GetMac()->SetLteEnbPhySapProvider(&air.cells[k].fromMac);
        air.cells[k].sentSubframes.resize(air.prbs);
        air.nominalPsd = std::pow(10, device->GetPhy()->GetTxPower() / 10 - 3) / (air.prbs * 180e3);
        return device;
    }

    void InstallUser(int k, Ptr<LteUeNetDevice> device) {
        Receiver& user = air.users[k];
        user.phy = device->GetPhy();
        user.phy->TraceConnectWithoutContext("StateTransition", MakeCallback(&Receiver::Synchronised, &user));
        user.rrc = device->GetRrc();
        user.harq = Create<LteHarqPhy>();
        user.spectrum = user.phy->GetDlSpectrumPhy();
        user.spectrum->SetHarqPhyModule(user.harq);
        device->GetNas()->SetForwardUpCallback(MakeCallback(&Flow::Receive, &users[k].flow));
        air.noisePsd = (*LteSpectrumValueHelper::CreateNoisePowerSpectralDensity(
            EARFCN, air.prbs, user.phy->GetNoiseFigure()))[0];
    }

    // Once connected, users get time to be sorted into centre and edge by the reuse algorithm.
    void Attach() {
        while (std::any_of(users.begin(), users.end(), [](User& user) { return !user.rnti; })) {
            if (Subframe() > MOST_ATTACH_MS) throw std::runtime_error("some users cannot connect");
            RunUntil(Simulator::Now() + MilliSeconds(100));
        }
        bool sorts = cells[0].reuseAttributes.count("RsrqThreshold");
        RunUntil(origin = Simulator::Now() + MilliSeconds(sorts ? SETTLING_MS : 100));
        if (!mendsAreLinked) throw std::runtime_error("this build of ns-3 cannot be mended at link time");
    }

    void Tick() {
        Simulator::Schedule(MilliSeconds(1), &Network::Tick, this);
        Time now = Simulator::Now(), soon = now + MilliSeconds(CQI_LEAD_MS);
        for (; m_announced < m_arrivals.size() && m_arrivals[m_announced].at <= soon; m_announced++)
            users[m_arrivals[m_announced].user].comingPackets++;
        for (; m_announced && m_arrivals.front().at <= now; m_announced--, m_arrivals.pop_front()) {
            User& user = users[m_arrivals.front().user];
            user.flow.Add(m_arrivals.front().packet, m_arrivals.front().bytes);
            user.comingPackets--;
        }
        for (size_t k = 0; k < users.size(); k++) {
            User& user = users[k];
            Receiver& radio = air.users[k];
            if (m_hysteresisDb && Subframe() % A3::EVERY_SUBFRAMES == 0) Steer(user, radio);
            Serve(k);
            radio.settled = user.rnti && user.cell == user.wantedCell;
            // A CQI that the next one replaces before any packet comes would change nothing.
            radio.needsCqi = user.comingPackets || !user.flow.IsIdle() || soon > m_knownUntil;
            if (m_hysteresisDb && user.rnti) radio.WatchLink();
        }
    }

    void Steer(User& user, Receiver& radio) {
        if (user.rnti && user.cell == user.wantedCell && user.cell == radio.cell)
            user.wantedCell = user.a3.Target(radio, cells[user.cell].offsets, *m_hysteresisDb);
    }

    void Serve(int k) {
        User& user = users[k];
        Receiver& radio = air.users[k];
        LteUeRrc::State state = radio.rrc->GetState();
        bool connected = state == LteUeRrc::CONNECTED_NORMALLY;
        if (connected && radio.settled && user.cell == user.wantedCell && user.flow.IsIdle()) return;
        int cell = radio.cell;
        radio.rnti = radio.rrc->GetRnti();
        if (state < LteUeRrc::CONNECTED_NORMALLY) user.lostLinks += std::exchange(user.linked, false);
        if (user.rnti && !(connected && cell == user.cell && radio.rnti == user.rnti)) {
            cells[user.cell].scheduler->Forget(std::exchange(user.rnti, 0));
            user.flow.LoseBearer();
        }
        if (!connected || !cells[cell].rrc->HasUeManager(radio.rnti)) return;
        Ptr<UeManager> context = cells[cell].rrc->GetUeManager(radio.rnti);
        if (context->GetState() != UeManager::CONNECTED_NORMALLY) return;
        if (!user.rnti) {
            if (user.linked && cell != user.cell) handovers.push_back({k, user.cell, cell, Simulator::Now()});
            if (m_hysteresisDb) user.wantedCell = cell;  // after a lost link, wherever it found one
            user.cell = cell, user.rnti = radio.rnti, user.linked = true;
            user.a3.Restart();
        }
        if (cell == user.wantedCell)
            user.flow.TopUp(*context, cells[cell].scheduler->queuedBytes[user.rnti]);
        else if (!radio.parked && !radio.settled)
            cells[cell].rrc->SendHandoverRequest(user.rnti, user.wantedCell + 1);
    }
};

}  // namespace bandplan
