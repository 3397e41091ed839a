// A plugin that stores its values as they are, and misbehaves in the way that its options name.
#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <unistd.h>
#include <vector>

#include "topiq_codec.h"

static const char *compress(const topiq_layout *layout, const void *values, const topiq_sink *stream) {
    std::string fault = layout->options;
    std::fprintf(stderr, "about to %s\n", fault.c_str());
    if (fault == "crash") *static_cast<volatile int *>(nullptr) = 1;
    if (fault == "throw") throw std::runtime_error("thrown");
    if (fault == "exit") std::exit(0);
    if (fault == "refuse") return "no thanks";
    while (fault == "hang") sleep(1);
    for (int line = 0; fault == "chatter" && line < 100000; line++) std::puts("noise");
    size_t bytes = layout->value_bytes;
    for (uint32_t axis = 0; axis < layout->rank; axis++) bytes *= layout->extents[axis];
    stream->write(stream->context, values, bytes);
    return nullptr;
}

static const char *decompress(const topiq_layout *layout, const void *stream, size_t length, const topiq_sink *values) {
    std::string fault = layout->options;
    std::vector<char> zeros(length);
    values->write(values->context, fault == "lie" ? zeros.data() : stream, fault == "shortchange" ? length - 4 : length);
    return nullptr;
}

const topiq_codec *TOPIQ_ENTRY(void) {
    static const topiq_codec codec = {TOPIQ_CODEC_ABI + ABI_SKEW, 1, 4, "test", compress, decompress};
    return &codec;
}
