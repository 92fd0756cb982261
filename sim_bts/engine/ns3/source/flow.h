// One user's packets, on their way from the cell's PDCP to the user's.
//
// A packet is a whole transfer, and is cut into datagrams. They wait here and top up RLC's buffer,
// which is slow when long. RLC is unacknowledged, so what HARQ gives up on or a handover drops is
// sent again, as a transport protocol would. A packet has left when all of it has come through.
#pragma once

#include <ns3/lte-enb-rrc.h>
#include <ns3/packet.h>
#include <ns3/simulator.h>

#include <cstring>
#include <deque>
#include <memory>

namespace bandplan {
using namespace ns3;

struct Departure {
    int64_t packet;
    Time at;
};

class Flow {
  public:
    int64_t deliveredBytes = 0, resentBytes = 0;
    std::vector<Departure> departures;

    bool IsIdle() const { return m_waiting.empty() && m_inFlight.empty(); }

    void Add(int64_t packet, int64_t bytes) {
        m_waiting.push_back({std::make_shared<Transfer>(Transfer{packet, bytes}), bytes});
    }

    // `rlcBytes` is what RLC holds, and grows as datagrams are handed over.
    void TopUp(UeManager& context, const uint32_t& rlcBytes) {
        Time now = Simulator::Now();
        if (rlcBytes) m_activeAt = now;
        if (!m_inFlight.empty() && now - m_activeAt > MilliSeconds(LOST_AFTER_MS)) SendAgain(m_inFlight.size());
        while (!m_waiting.empty() && rlcBytes < RLC_BYTES) {
            Piece& first = m_waiting.front();
            Piece datagram{first.transfer, std::min(first.bytes, DATAGRAM_BYTES), m_nextNumber++};
            if (!(first.bytes -= datagram.bytes)) m_waiting.pop_front();
            uint8_t payload[DATAGRAM_BYTES] = {};
            std::memcpy(payload, &datagram.number, sizeof datagram.number);
            m_inFlight.push_back(datagram);
            m_activeAt = now;
            uint32_t before = rlcBytes;
            context.SendData(BEARER, Create<Packet>(payload, OnAirBytes(datagram)));
            if (rlcBytes == before) break;  // no bearer yet
        }
    }

    // RLC delivers in order, so datagrams sent before this one will never come.
    void Receive(Ptr<Packet> received) {
        uint32_t number = 0;
        received->CopyData(reinterpret_cast<uint8_t*>(&number), sizeof number);
        uint32_t missed = m_inFlight.empty() ? 0 : number - m_inFlight.front().number;
        if (missed >= m_inFlight.size() || received->GetSize() != OnAirBytes(m_inFlight[missed])) return;
        SendAgain(missed);
        Piece& datagram = m_inFlight.front();
        deliveredBytes += datagram.bytes;
        if (!(datagram.transfer->missingBytes -= datagram.bytes))
            departures.push_back({datagram.transfer->packet, Simulator::Now()});
        m_inFlight.pop_front();
    }

    void LoseBearer() { SendAgain(m_inFlight.size()); }

  private:
    static constexpr int64_t DATAGRAM_BYTES = 1500;
    static constexpr uint32_t RLC_BYTES = 20000;  // two subframes at the highest rate
    static constexpr int BEARER = 1, LOST_AFTER_MS = 60;  // HARQ's retries, then RLC's reordering
    struct Transfer {
        int64_t packet, missingBytes;
    };
    struct Piece {
        std::shared_ptr<Transfer> transfer;
        int64_t bytes;
        uint32_t number = 0;
    };
    std::deque<Piece> m_waiting, m_inFlight;
    uint32_t m_nextNumber = 1;
    Time m_activeAt;

    static uint32_t OnAirBytes(const Piece& datagram) {
        return std::max<int64_t>(datagram.bytes, sizeof datagram.number);
    }

    void SendAgain(size_t oldest) {
        auto end = m_inFlight.begin() + oldest;
        for (auto lost = m_inFlight.begin(); lost != end; ++lost) resentBytes += lost->bytes;
        m_waiting.insert(m_waiting.begin(), m_inFlight.begin(), end);
        m_inFlight.erase(m_inFlight.begin(), end);
    }
};

}  // namespace bandplan
