// An LTE network in ns-3, driven by lines on standard input. Cells and users count from 0.
//
//   network PRBS GROUP_PRBS CELLS ALL_GROUPS CONTROL_ERRORS FADING SEED
//   user CELL [CELL SNR]...            its cell, and what it hears of each over its floor
//   reuse CELL TYPE [NAME VALUE]...    one of ns-3's frequency-reuse algorithms
//   start                              connects the users; time is 0 from then
//   tune CELL MASK GAIN
//   handovers HYSTERESIS_DB            from now on users go by A3, and may lose their links
//   offsets CELL [CELL OFFSET_DB]...   its whole table of neighbours
//   packet ID USER BYTES AT_NS         in order of time
//   run UNTIL_NS                       answers with one line of JSON: the counts since the last
//
// It ends when its input does.
#include <ns3/version-defines.h>
#if NS3_VERSION_MAJOR != 3 || NS3_VERSION_MINOR != 37
#error "bandplan needs ns-3.37"
#endif

#include "memory.h"
#include "network.h"

#include <csignal>
#include <iostream>
#include <sstream>

using namespace bandplan;

template <class T> T Next(std::istream& words) {
    T value;
    if (!(words >> value)) throw std::runtime_error("a command lacks a word");
    return value;
}

// A JSON list with what `write` puts out for each item.
template <class Items, class Write> void List(Items& items, Write write) {
    const char* comma = "";
    std::cout << '[';
    for (auto& item : items) std::cout << std::exchange(comma, ","), write(item);
    std::cout << ']';
}

void Answer(Network& network) {
    std::cout << "{\"sent_subframes\":";
    List(air.cells, [](Transmitter& cell) {
        List(cell.sentSubframes, [](int64_t& count) { std::cout << std::exchange(count, 0); });
    });
    std::cout << ",\"users\":";
    std::vector<Departure> departures;
    List(network.users, [&](User& user) {
        std::cout << '[' << user.cell;
        for (int64_t* count : {&user.flow.deliveredBytes, &user.flow.resentBytes, &user.lostLinks})
            std::cout << ',' << std::exchange(*count, 0);
        std::cout << ']';
        departures.insert(departures.end(), user.flow.departures.begin(), user.flow.departures.end());
        user.flow.departures.clear();
    });
    std::cout << ",\"departures\":";
    List(departures, [&](Departure& left) {
        std::cout << '[' << left.packet << ',' << (left.at - network.origin).GetNanoSeconds() << ']';
    });
    std::cout << ",\"handovers\":";
    List(network.handovers, [&](Handover& done) {
        std::cout << '[' << done.user << ',' << done.source << ',' << done.target << ','
                  << (done.at - network.origin).GetNanoSeconds() << ']';
    });
    network.handovers.clear();
    std::cout << '}' << std::endl;
}

void Obey(Network& network, const std::string& command, std::istream& words) {
    if (command == "packet") {
        auto packet = Next<int64_t>(words);
        auto user = Next<int>(words);
        auto bytes = Next<int64_t>(words);
        network.Expect({packet, bytes, user, network.origin + NanoSeconds(Next<int64_t>(words))});
    } else if (command == "run") {
        network.RunUntil(network.origin + NanoSeconds(Next<int64_t>(words)));
        Answer(network);
    } else if (command == "tune") {
        auto cell = Next<int>(words);
        auto mask = Next<std::string>(words);
        auto& groups = network.cells.at(cell).scheduler->mask;
        for (size_t group = 0; group < groups.size(); group++) groups[group] = mask.at(group) == '1';
        air.cells[cell].dataGain = Next<double>(words);
    } else if (command == "handovers") {
        network.StartHandovers(Next<double>(words));
    } else if (command == "offsets") {
        Offsets& offsets = network.cells.at(Next<int>(words)).offsets = {};
        for (int cell; words >> cell;) offsets[cell] = Next<double>(words);
    } else if (command == "network") {
        air.prbs = Next<int>(words);
        groupPrbs = Next<int>(words);
        network.cells.resize(Next<int>(words));
        air.cells.resize(network.cells.size());
        words >> network.allGroups >> network.controlErrors >> network.fading >> network.seed;
    } else if (command == "user") {
        network.users.push_back({Next<int>(words)});
        auto& links = air.users.emplace_back().links;
        for (int cell; words >> cell;) links.push_back({cell, Next<double>(words), {}});
    } else if (command == "reuse") {
        Cell& cell = network.cells.at(Next<int>(words));
        cell.reuse = Next<std::string>(words);
        for (std::string name; words >> name;) cell.reuseAttributes[name] = Next<std::string>(words);
    } else if (command == "start") {
        network.Start();
    } else {
        throw std::runtime_error("no command " + command);
    }
}

int main() {
    // A terminal signals the whole group. The parent decides, and closes our input.
    for (int signal : {SIGINT, SIGHUP}) std::signal(signal, SIG_IGN);
    std::ios::sync_with_stdio(false);
    Network network;
    try {
        for (std::string line; std::getline(std::cin, line);) {
            std::istringstream words(line);
            Obey(network, Next<std::string>(words), words);
        }
    } catch (const std::exception& error) {
        std::cerr << error.what() << std::endl;
        _exit(1);
    }
    _exit(0);  // taking the network apart would only cost time
}
