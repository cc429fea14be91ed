/* The numbers of a large model, from a file in the FMU's folder `resources`. */

#include <stdint.h>
#include <stdio.h>

#ifdef _WIN32
#define IS_WINDOWS 1
/* As in <windows.h>, whose other names would clash with the kernel's. */
__declspec(dllimport) int __stdcall MultiByteToWideChar(unsigned, unsigned long, const char *, int,
                                                        wchar_t *, int);

/* There, fopen does not take UTF-8. It gets only a path that is something else. */
static FILE *open_path(const char *path) {
    enum { UTF_8 = 65001, REFUSE_INVALID = 8 };
    int room = (int)strlen(path) + 1;
    wchar_t *wide = malloc(room * sizeof *wide);
    int is_wide = wide && MultiByteToWideChar(UTF_8, REFUSE_INVALID, path, -1, wide, room);
    FILE *file = is_wide ? _wfopen(wide, L"rb") : fopen(path, "rb");
    free(wide);
    return file;
}
#else
#define IS_WINDOWS 0
static FILE *open_path(const char *path) { return fopen(path, "rb"); }
#endif

static int lower_case(char letter) {
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

static int starts_with(const char *text, const char *lower) {
    while (*lower && lower_case(*text) == *lower) text++, lower++;
    return !*lower;
}

/* The digit's value, or -1. */
static int hexadecimal(char digit) {
    int lower = lower_case(digit);
    if (lower >= '0' && lower <= '9') return lower - '0';
    return lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

static void unescape(char *text) {
    for (const char *from = text; (*text = *from) != 0; text++, from++) {
        int high = *from == '%' ? hexadecimal(from[1]) : -1;
        int low = high < 0 ? -1 : hexadecimal(from[2]);
        if (low < 0 || high + low == 0) continue;
        *text = (char)(16 * high + low);
        from += 2;
    }
}

/* Turns a file URI (RFC 8089) into its path, in place. Another host stays, as in //host/share. */
static const char *path_of(char *uri, int is_escaped, int is_windows) {
    if (!starts_with(uri, "file:")) return uri;
    char *path = uri + strlen("file:");
    if (is_escaped) unescape(path);
    if (starts_with(path, "//localhost/")) path += strlen("//localhost");
    else if (starts_with(path, "///")) path += strlen("//");
    const char *drive = path + strspn(path, "/");
    return is_windows && drive[0] && drive[1] == ':' ? drive : path;
}

/* Some importers do not escape their paths, so the URI is also tried as it stands. */
static FILE *open_resource(const char *folder, const char *name) {
    size_t length = strlen(folder);
    const char *slash = length && folder[length - 1] == '/' ? "" : "/";
    char *uri = malloc(length + strlen(name) + 2);
    FILE *file = NULL;
    for (int is_escaped = 1; uri && !file && is_escaped >= 0; is_escaped--) {
        strcat(strcat(strcpy(uri, folder), slash), name);
        file = open_path(path_of(uri, is_escaped, IS_WINDOWS));
    }
    free(uri);
    return file;
}

/* The CRC-32 of zlib. */
static uint32_t checksum(const unsigned char *bytes, size_t count) {
    uint32_t table[256], sum = 0xFFFFFFFF;
    for (uint32_t k = 0; k < 256; k++) {
        table[k] = k;
        for (int bit = 0; bit < 8; bit++) table[k] = table[k] >> 1 ^ (table[k] & 1) * 0xEDB88320;
    }
    for (size_t k = 0; k < count; k++) sum = sum >> 8 ^ table[(sum ^ bytes[k]) & 0xFF];
    return ~sum;
}

static uint64_t little_endian(const unsigned char *bytes, size_t count, size_t stride) {
    uint64_t bits = 0;
    while (count--) bits = bits << 8 | bytes[count * stride];
    return bits;
}

/* The file has the first byte of each distinct double, then the second, and so on. The runs of
 * repeats.py follow as 32-bit integers. */
#define RESOURCE_SIZE (8 * ((size_t)MODEL_DISTINCT + MODEL_RUNS))

static void expand_runs(const unsigned char *bytes, double *numbers) {
    uint32_t place = 0; /* a step back wraps around */
    for (size_t k = 0; k < MODEL_RUNS; k++) {
        const unsigned char *run = bytes + 8 * (MODEL_DISTINCT + k);
        for (uint64_t count = little_endian(run + 4, 4, 1); count > 0; count--) {
            place += (uint32_t)little_endian(run, 4, 1);
            uint64_t bits = little_endian(bytes + place, 8, MODEL_DISTINCT);
            memcpy(numbers++, &bits, sizeof bits);
        }
    }
}

/* The runs and the kernel trust their places, so only the very file that was exported will do.
 * Returns what is wrong with this one, or NULL. */
static const char *read_checked(FILE *file, unsigned char *bytes) {
    int has_length = fread(bytes, 1, RESOURCE_SIZE, file) == RESOURCE_SIZE && fgetc(file) == EOF;
    if (ferror(file)) return "cannot read " MODEL_RESOURCE " in '%s'";
    if (!has_length) return MODEL_RESOURCE " in '%s' is damaged or another model's: wrong length";
    if (checksum(bytes, RESOURCE_SIZE) != MODEL_CHECKSUM)
        return MODEL_RESOURCE " in '%s' is damaged or another model's: wrong checksum";
    return NULL;
}

static const char *read_numbers(FILE *file, double *numbers) {
    unsigned char *bytes = malloc(RESOURCE_SIZE);
    const char *fault = bytes ? read_checked(file, bytes) : "out of memory for the file in '%s'";
    if (!fault) expand_runs(bytes, numbers);
    free(bytes);
    return fault;
}

/* In a logger's message, ## stands for #. */
static fmi2Status refused_at(const Instance *self, const char *format, const char *folder) {
    char *text = calloc(2 * strlen(folder) + 1, 1);
    for (char *end = text; text && *folder; folder++)
        if ((*end++ = *folder) == '#') *end++ = '#';
    refused(self, format, text ? text : "");
    free(text);
    return fmi2Error;
}

static fmi2Status find_numbers(Instance *self, const char *folder) {
    if (!folder || !*folder)
        return refused(self, "this model needs resources/%s, and no resource location was given",
                       MODEL_RESOURCE);
    self->numbers = self->loaded = malloc(MODEL_COUNT * sizeof(double));
    if (!self->loaded) return refused(self, "%s", "out of memory");
    FILE *file = open_resource(folder, MODEL_RESOURCE);
    if (!file)
        return refused_at(self,
                          "cannot open " MODEL_RESOURCE " in '%s', which must be the file URI of "
                          "the unpacked FMU's folder resources",
                          folder);
    const char *fault = read_numbers(file, self->loaded);
    fclose(file);
    return fault ? refused_at(self, fault, folder) : fmi2OK;
}
