/* The streaming calls of Pico's ps4000 library. Channel A counts up and channel B counts down. */
#include <stdint.h>
#include <string.h>

typedef void (*ready_t)(int16_t, int32_t, uint32_t, int16_t, uint32_t, int16_t, int16_t, void *);
static int16_t *buffers[2];
static int32_t size, position, sample;

uint32_t ps4000OpenUnitEx(int16_t *handle, char *serial) { *handle = 3; return 0; }
uint32_t ps4000SetChannel(int16_t h, int32_t channel, int16_t on, int16_t dc, int32_t range) { return range > 10 ? 0x0F : 0; }
uint32_t ps4000SetBwFilter(int16_t h, int32_t channel, int16_t on) { return 0; }
uint32_t ps4000Stop(int16_t h) { return 0; }
uint32_t ps4000CloseUnit(int16_t h) { return 0; }

uint32_t ps4000GetUnitInfo(int16_t h, char *text, int16_t length, int16_t *needed, uint32_t code) {
    strncpy(text, code == 3 ? "4262" : "C/001", length);
    return 0;
}

uint32_t ps4000SetDataBuffer(int16_t h, int32_t channel, int16_t *buffer, int32_t length) {
    buffers[channel] = buffer;
    size = length;
    return 0;
}

uint32_t ps4000RunStreaming(int16_t h, uint32_t *interval, int32_t unit, uint32_t pre, uint32_t post, int16_t stop,
                            uint32_t ratio, uint32_t overview) {
    *interval -= *interval % 100;
    return unit == 2 && ratio == 1 && !stop ? 0 : 0x0D;
}

uint32_t ps4000GetStreamingLatestValues(int16_t h, ready_t ready, void *parameter) {
    int32_t count = size - position < 70001 ? size - position : 70001;
    for (int32_t i = 0; i < count; i++, sample++) {
        buffers[0][position + i] = sample % 30000;
        buffers[1][position + i] = -(sample % 30000);
    }
    ready(h, count, position, 2, 0, 0, 0, parameter);
    position = (position + count) % size;
    return 0;
}
