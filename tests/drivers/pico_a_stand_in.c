/* The streaming calls of Pico's ps4000a or ps5000a library; FAMILY_ stands for either name.
   It is a 4824 or a 5444D in a USB 2 port. Channel n counts up from 1000 n, and the last one is over range. */
#include <stdint.h>
#include <string.h>

#ifdef ps4000a
enum { CHANNELS = 8, LAST_RANGE = 11, TICK_NS = 25 };
#define VARIANT "4824"
#else
enum { CHANNELS = 4, LAST_RANGE = 10, TICK_NS = 16 };
#define VARIANT "5444D"
#endif

typedef void (*ready_t)(int16_t, int32_t, uint32_t, int16_t, uint32_t, int16_t, int16_t, void *);
static int16_t *buffers[CHANNELS], enabled[CHANNELS];
static int32_t size, position, sample, buffer_mode, resolution = 1;
uint32_t news; /* a power code that awaits its answer; a test may set it */

static uint32_t open_unit(int16_t *handle) {
    *handle = 5;
    for (int channel = 0; channel < CHANNELS; channel++) enabled[channel] = 1;
    sample = 0;
    return news = 0x11E;
}

#ifdef ps4000a
uint32_t FAMILY_OpenUnit(int16_t *handle, char *serial) { return open_unit(handle); }
#else
uint32_t FAMILY_OpenUnit(int16_t *handle, char *serial, int32_t code) { resolution = code; return open_unit(handle); }
#endif

uint32_t FAMILY_ChangePowerSource(int16_t h, uint32_t code) { return code != news ? 0x11B : code == 0x11C ? code : (news = 0); }
uint32_t FAMILY_MaximumValue(int16_t h, int16_t *value) { *value = resolution ? 32767 : 32512; return news; }
uint32_t FAMILY_Stop(int16_t h) { return 0; }
uint32_t FAMILY_CloseUnit(int16_t h) { return 0; }

uint32_t FAMILY_GetUnitInfo(int16_t h, char *text, int16_t length, int16_t *needed, uint32_t code) {
    strncpy(text, code == 3 ? VARIANT : "C/002", length);
    return news;
}

uint32_t FAMILY_SetChannel(int16_t h, int32_t channel, int16_t on, int32_t dc, int32_t range, float offset_v) {
    int count = 0;
    if (channel >= CHANNELS) return 0x10;
    if (range > LAST_RANGE) return 0x0F;
    if (dc != 1 || offset_v != 0) return 0x0D;
    enabled[channel] = on;
    for (int other = 0; other < CHANNELS; other++) count += enabled[other];
    return on && resolution >= 3 && count > 5 - resolution ? 0x121 : news;
}

uint32_t FAMILY_SetDataBuffer(int16_t h, int32_t channel, int16_t *buffer, int32_t length, uint32_t segment, int32_t mode) {
    buffers[channel] = buffer;
    size = length;
    buffer_mode = mode;
    return segment ? 0x0D : 0;
}

uint32_t FAMILY_RunStreaming(int16_t h, uint32_t *interval, int32_t unit, uint32_t pre, uint32_t post, int16_t stop,
                             uint32_t ratio, int32_t mode, uint32_t overview) {
    *interval -= *interval % TICK_NS;
    position = 0;
    return unit == 2 && !stop && mode == (ratio > 1 ? 4 : 0) && mode == buffer_mode && overview == size ? news : 0x0D;
}

uint32_t FAMILY_GetStreamingLatestValues(int16_t h, ready_t ready, void *parameter) {
    int32_t count = size - position < 110001 ? size - position : 110001, last = 0;
    if (news) return news;
    for (int channel = 0; channel < CHANNELS; channel++) {
        if (!enabled[channel]) continue;
        for (int32_t i = 0; i < count; i++) buffers[channel][position + i] = 1000 * channel + (sample + i) % 20000;
        last = channel;
    }
    ready(h, count, position, 1 << last, 0, 0, 0, parameter);
    sample += count;
    position = (position + count) % size;
    return 0;
}
