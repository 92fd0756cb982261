// ns-3 makes and drops thousands of small objects in every subframe, which costs a quarter of a
// run in malloc. The program has one thread, so plain free lists by size will do.
#pragma once

#include <cstdlib>
#include <new>

namespace bandplan {
constexpr size_t GRAIN = 16, SIZE_CLASSES = 128;
struct alignas(GRAIN) Block {
    size_t sizeClass;
    Block* nextFree;
};
inline Block* freeBlocks[SIZE_CLASSES];
}  // namespace bandplan

void* operator new(size_t bytes) {
    using namespace bandplan;
    size_t sizeClass = (bytes + GRAIN - 1) / GRAIN;
    Block* block = sizeClass < SIZE_CLASSES ? freeBlocks[sizeClass] : nullptr;
    if (block)
        freeBlocks[sizeClass] = block->nextFree;
    else if (!(block = static_cast<Block*>(std::malloc(GRAIN * (sizeClass + 1)))))
        throw std::bad_alloc();
    block->sizeClass = sizeClass;
    return block + 1;
}

void operator delete(void* memory) noexcept {
    using namespace bandplan;
    if (!memory) return;
    Block* block = static_cast<Block*>(memory) - 1;
    if (block->sizeClass >= SIZE_CLASSES) return std::free(block);
    block->nextFree = freeBlocks[block->sizeClass];
    freeBlocks[block->sizeClass] = block;
}

void operator delete(void* memory, size_t) noexcept { operator delete(memory); }
