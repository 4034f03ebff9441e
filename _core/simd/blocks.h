/* Loops over a block: up to BLOCK rows, held column by column in cache. */
#pragma once
#include "vector.h"

#define BLOCK 128
/* Columns lie PITCH apart, not BLOCK, so that they fall in different cache sets. */
#define PITCH 136
/* Every loop below takes a row count that is a multiple of PADDING. */
#define PADDING 16

/* The next block's memory, in spans of 1 KB. Asking for it a little at a time from inside the
   arithmetic loops keeps the memory bus busy while they run. */
typedef struct {
    const char *start;
    ptrdiff_t stride;
} Span;

typedef struct {
    Span *spans;
    ptrdiff_t row;
    int next, stop; /* in quarters of a span */
} Ahead;

INLINE void look_ahead(Ahead *ahead, ptrdiff_t row) { ahead->row = row, ahead->next = 0; }

INLINE void fetch(Ahead *ahead) {
    if (ahead && ahead->next < ahead->stop) {
        Span span = ahead->spans[ahead->next >> 2];
        const char *at = span.start + ahead->row * span.stride + 256 * (ahead->next & 3);
        for (int line = 0; line < 4; line++) __builtin_prefetch(at + 64 * line, 0, 2);
        ahead->next++;
    }
}

/* Copy one float64 column, shifted and scaled. Takes any multiple of LANES rows. */
INLINE void pack_one(const char *from, ptrdiff_t stride, ptrdiff_t rows, double center,
                     double scale, double *to) {
    if (stride == 8) {
#pragma GCC unroll 4
        for (ptrdiff_t i = 0; i < rows; i += LANES)
            store(to + i, (load(from + 8 * i) - center) * scale);
        return;
    }
    for (ptrdiff_t i = 0; i < rows; i += LANES) {
        vec x = {0};
        for (int l = 0; l < LANES; l++) x[l] = *(const double *)(from + (i + l) * stride);
        store(to + i, (x - center) * scale);
    }
}

/* The same for a multiple of LANES columns that are neighbours in a row-major array. */
static void pack_neighbours(const char *from, ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t width,
                            const double *centers, const double *scales, double *block,
                            Ahead *ahead) {
    for (ptrdiff_t i = 0; i < rows; i += LANES, from += LANES * stride)
        for (ptrdiff_t j = 0; j < width; j += LANES) {
            vec row[LANES], center = load(centers + j), scale = load(scales + j);
            double *to = block + j * PITCH + i;
            if (((i + j) & 15) == 0) fetch(ahead);
            for (int l = 0; l < LANES; l++)
                row[l] = (load(from + l * stride + 8 * j) - center) * scale;
#if LANES == 4
            vec a = _mm256_unpacklo_pd(row[0], row[1]), b = _mm256_unpackhi_pd(row[0], row[1]);
            vec c = _mm256_unpacklo_pd(row[2], row[3]), d = _mm256_unpackhi_pd(row[2], row[3]);
            store(to, _mm256_insertf128_pd(a, _mm256_castpd256_pd128(c), 1));
            store(to + PITCH, _mm256_insertf128_pd(b, _mm256_castpd256_pd128(d), 1));
            store(to + 2 * PITCH, _mm256_permute2f128_pd(a, c, 0x31));
            store(to + 3 * PITCH, _mm256_permute2f128_pd(b, d, 0x31));
#else
            store(to, (vec){row[0][0], row[1][0]});
            store(to + PITCH, (vec){row[0][1], row[1][1]});
#endif
        }
}

/* to = sum over j of coefficients[j] columns[j]. */
static void combine(double *const *columns, const double *coefficients, int width, ptrdiff_t rows,
                    double *to, Ahead *ahead) {
    for (ptrdiff_t i = 0; i < rows; i += 4 * LANES) {
        vec sum[4] = {0};
        for (int first = 0; first < width; first += 8) {
            fetch(ahead);
            for (int j = first; j < first + 8 && j < width; j++)
                for (int u = 0; u < 4; u++)
                    sum[u] += coefficients[j] * load(columns[j] + i + u * LANES);
        }
        for (int u = 0; u < 4; u++) store(to + i + u * LANES, sum[u]);
    }
}

/* out[j] += columns[j] . values */
static void add_dots(double *const *columns, int width, const double *values, ptrdiff_t rows,
                     double *out, Ahead *ahead) {
    for (int j = 0; j < width; j++) {
        vec sum[4] = {0};
        fetch(ahead);
        for (ptrdiff_t i = 0; i < rows; i += 4 * LANES)
            for (int u = 0; u < 4; u++)
                sum[u] += load(columns[j] + i + u * LANES) * load(values + i + u * LANES);
        out[j] += lane_sum((sum[0] + sum[1]) + (sum[2] + sum[3]));
    }
}

/* out[v] += the sum of the lanes of sums[v], for v < count. */
INLINE void add_lane_sums(const vec sums[4], int count, double *out) {
#if LANES == 4
    vec low = _mm256_hadd_pd(sums[0], sums[1]), high = _mm256_hadd_pd(sums[2], sums[3]);
    vec all = _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 12);
    if (count >= 4) return store(out, load(out) + all);
    for (int v = 0; v < 3; v++)
        if (v < count) out[v] += all[v];
#else
    for (int v = 0; v < 4; v++)
        if (v < count) out[v] += lane_sum(sums[v]);
#endif
}

/* out[a * pitch + b] += sum of weight left[a] right[b], at least for b <= a if `lower`.
   A tile of 3 x 4 sums and its operands fill the sixteen vector registers exactly. */
static void add_products(double *const *left, int height, double *const *right, int width,
                         const double *weight, ptrdiff_t rows, int lower, double *out,
                         ptrdiff_t pitch, Ahead *ahead) {
    vec weighted[3][BLOCK / LANES];
    for (int a = 0; a < height; a += 3) {
        int tall = height - a < 3 ? height - a : 3, stop = lower ? a + tall : width;
        const double *own[3] = {left[a], left[a + (tall > 1)], left[a + tall - 1]};
        for (ptrdiff_t i = 0; i < rows / LANES; i++) {
            vec w = load(weight + i * LANES);
            for (int u = 0; u < 3; u++) weighted[u][i] = w * load(own[u] + i * LANES);
        }
        for (int b = 0; b < stop; b += 4) {
            const double *column[4];
            vec sum[3][4] = {0};
            for (int v = 0; v < 4; v++) column[v] = right[b + v < stop ? b + v : b];
            for (int times = 0; times < 4; times++) fetch(ahead);
            for (ptrdiff_t i = 0; i < rows / LANES; i++)
                for (int v = 0; v < 4; v++) {
                    vec x = load(column[v] + i * LANES);
#if LANES == 4
                    __asm__("" : "+x"(x)); /* one load for three products */
#endif
                    for (int u = 0; u < 3; u++) sum[u][v] += weighted[u][i] * x;
                }
            for (int u = 0; u < 3; u++)
                if (u < tall) add_lane_sums(sum[u], stop - b, out + (a + u) * pitch + b);
        }
    }
}
