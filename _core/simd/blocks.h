/* Loops over a block: up to BLOCK rows, held column by column in cache. */
#pragma once
#include "vector.h"

/* A column of a block takes 1 KB, so that a few dozen fit in the first-level cache. */
#define BLOCK 128
/* Columns lie PITCH apart, not BLOCK, so that they fall in different cache sets. */
#define PITCH 136
/* The arithmetic loops take four vectors at a time, so rows come in multiples of PADDING. */
#define PADDING 16

#define CACHE_LINE 64
#define SPAN_BYTES 1024 /* one float64 column of a block */
#define PARTS_PER_SPAN 4
#define PART_BYTES (SPAN_BYTES / PARTS_PER_SPAN)
/* Requests are spaced out, so that they do not queue up behind each other. */
#define COLUMNS_PER_PREFETCH 8
#define DIAGONALS_PER_PREFETCH 16 /* a power of two */

/* SPAN_BYTES of the first block's memory. In the block at `row` they lie row * stride further. */
typedef struct {
    const char *start;
    ptrdiff_t stride;
} Span;

/* Asks for the next block's memory one part of a span at a time. Doing so from inside the
   arithmetic loops keeps the memory bus busy while they run. */
typedef struct {
    Span *spans;
    ptrdiff_t row; /* where the next block starts */
    int next_part;
    int part_count;
    const int64_t *row_numbers; /* of the rows in use, or NULL for consecutive ones */
    ptrdiff_t rows;             /* how many of those there are */
} Prefetcher;

INLINE void start_prefetch(Prefetcher *prefetcher, ptrdiff_t row) {
    int is_picked = prefetcher->row_numbers && row < prefetcher->rows;
    prefetcher->row = is_picked ? prefetcher->row_numbers[row] : row;
    prefetcher->next_part = 0;
}

/* Ask for one more part, if any is left. The prefetcher may be NULL. */
INLINE void prefetch(Prefetcher *prefetcher) {
    if (prefetcher && prefetcher->next_part < prefetcher->part_count) {
        _Static_assert(PARTS_PER_SPAN == 4, "the shift and the mask below divide by 4");
        Span span = prefetcher->spans[prefetcher->next_part >> 2];
        const char *part =
            span.start + prefetcher->row * span.stride + PART_BYTES * (prefetcher->next_part & 3);
        for (int line = 0; line < PART_BYTES / CACHE_LINE; line++)
            __builtin_prefetch(part + CACHE_LINE * line, 0, 2); /* to read, into level 2 */
        prefetcher->next_part++;
    }
}

/* Copy one float64 column, shifted and scaled. Takes any multiple of LANES rows. */
INLINE void pack_one(const char *source, ptrdiff_t stride, ptrdiff_t rows, double center,
                     double scale, double *out) {
    if (stride == 8) {
#pragma GCC unroll 4
        for (ptrdiff_t i = 0; i < rows; i += LANES)
            store(out + i, (load(source + 8 * i) - center) * scale);
        return;
    }
    for (ptrdiff_t i = 0; i < rows; i += LANES) {
        vec x = {0};
        for (int l = 0; l < LANES; l++) x[l] = *(const double *)(source + (i + l) * stride);
        store(out + i, (x - center) * scale);
    }
}

/* The same for a multiple of LANES columns that are neighbours in a row-major array. */
static void pack_neighbours(const char *source, ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t width,
                            const double *centers, const double *scales, double *block,
                            Prefetcher *prefetcher) {
    for (ptrdiff_t i = 0; i < rows; i += LANES, source += LANES * stride)
        for (ptrdiff_t j = 0; j < width; j += LANES) {
            vec row[LANES];
            vec center = load(centers + j);
            vec scale = load(scales + j);
            double *out = block + j * PITCH + i;
            if (((i + j) & (DIAGONALS_PER_PREFETCH - 1)) == 0) prefetch(prefetcher);
            for (int l = 0; l < LANES; l++)
                row[l] = (load(source + l * stride + 8 * j) - center) * scale;
            /* Transpose the LANES x LANES tile. */
#if LANES == 4
            vec a = _mm256_unpacklo_pd(row[0], row[1]);
            vec b = _mm256_unpackhi_pd(row[0], row[1]);
            vec c = _mm256_unpacklo_pd(row[2], row[3]);
            vec d = _mm256_unpackhi_pd(row[2], row[3]);
            store(out, _mm256_insertf128_pd(a, _mm256_castpd256_pd128(c), 1));
            store(out + PITCH, _mm256_insertf128_pd(b, _mm256_castpd256_pd128(d), 1));
            store(out + 2 * PITCH, _mm256_permute2f128_pd(a, c, 0x31));
            store(out + 3 * PITCH, _mm256_permute2f128_pd(b, d, 0x31));
#else
            store(out, (vec){row[0][0], row[1][0]});
            store(out + PITCH, (vec){row[0][1], row[1][1]});
#endif
        }
}

/* out = sum over j of coefficients[j] columns[j]. */
static void combine(double *const *columns, const double *coefficients, int width, ptrdiff_t rows,
                    double *out, Prefetcher *prefetcher) {
    for (ptrdiff_t i = 0; i < rows; i += 4 * LANES) {
        vec sum[4] = {0};
        for (int first = 0; first < width; first += COLUMNS_PER_PREFETCH) {
            prefetch(prefetcher);
            for (int j = first; j < first + COLUMNS_PER_PREFETCH && j < width; j++)
                for (int u = 0; u < 4; u++)
                    sum[u] += coefficients[j] * load(columns[j] + i + u * LANES);
        }
        for (int u = 0; u < 4; u++) store(out + i + u * LANES, sum[u]);
    }
}

/* out[j] += columns[j] . values */
static void add_dots(double *const *columns, int width, const double *values, ptrdiff_t rows,
                     double *out, Prefetcher *prefetcher) {
    for (int j = 0; j < width; j++) {
        vec sum[4] = {0};
        prefetch(prefetcher);
        for (ptrdiff_t i = 0; i < rows; i += 4 * LANES)
            for (int u = 0; u < 4; u++)
                sum[u] += load(columns[j] + i + u * LANES) * load(values + i + u * LANES);
        out[j] += lane_sum((sum[0] + sum[1]) + (sum[2] + sum[3]));
    }
}

/* out[v] += the sum of the lanes of sums[v], for v < count. */
INLINE void add_lane_sums(const vec sums[4], int count, double *out) {
#if LANES == 4
    vec low = _mm256_hadd_pd(sums[0], sums[1]);
    vec high = _mm256_hadd_pd(sums[2], sums[3]);
    vec all = _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 12);
    if (count >= 4) return store(out, load(out) + all);
    for (int v = 0; v < 3; v++)
        if (v < count) out[v] += all[v];
#else
    for (int v = 0; v < 4; v++)
        if (v < count) out[v] += lane_sum(sums[v]);
#endif
}

/* out[a * pitch + b] += the sum over rows of weight left[a] right[b], for a < height and
   b < width. With `lower`, only the entries with b <= a are sure to be right.
   A tile of 3 x 4 sums and its operands fill the sixteen vector registers exactly. */
static void add_products(double *const *left, int height, double *const *right, int width,
                         const double *weight, ptrdiff_t rows, int lower, double *out,
                         ptrdiff_t pitch, Prefetcher *prefetcher) {
    vec weighted[3][BLOCK / LANES];
    for (int a = 0; a < height; a += 3) {
        int tile_height = height - a < 3 ? height - a : 3;
        int stop = lower ? a + tile_height : width;
        /* A tile at the edge repeats a column, and drops the extra sums. */
        const double *tile_left[3] = {left[a], left[a + (tile_height > 1)],
                                      left[a + tile_height - 1]};
        for (ptrdiff_t i = 0; i < rows / LANES; i++) {
            vec w = load(weight + i * LANES);
            for (int u = 0; u < 3; u++) weighted[u][i] = w * load(tile_left[u] + i * LANES);
        }
        for (int b = 0; b < stop; b += 4) {
            const double *tile_right[4];
            vec sum[3][4] = {0};
            for (int v = 0; v < 4; v++) tile_right[v] = right[b + v < stop ? b + v : b];
            for (int part = 0; part < PARTS_PER_SPAN; part++) prefetch(prefetcher);
            for (ptrdiff_t i = 0; i < rows / LANES; i++)
                for (int v = 0; v < 4; v++) {
                    vec x = load(tile_right[v] + i * LANES);
#if LANES == 4
                    __asm__("" : "+x"(x)); /* keep x in a register for three products */
#endif
                    for (int u = 0; u < 3; u++) sum[u][v] += weighted[u][i] * x;
                }
            for (int u = 0; u < 3; u++)
                if (u < tile_height) add_lane_sums(sum[u], stop - b, out + (a + u) * pitch + b);
        }
    }
}
