/* Included by vector.h once per instruction set, with TARGET and NAMED set.
 * A "round" takes one word from each lane of the generator; a round of normals takes two. */

TARGET static void NAMED(words)(uint64_t *__restrict state, uint64_t *__restrict out,
                                ptrdiff_t rounds)
{
    for (; rounds > 0; rounds--, out += LANES)
        ROLLED for (int j = 0; j < LANES; j++)
            out[j] = next_word(state + j);
}

TARGET static void NAMED(uniforms)(uint64_t *__restrict state, double *__restrict out,
                                   ptrdiff_t rounds)
{
    for (; rounds > 0; rounds--, out += LANES)
        ROLLED for (int j = 0; j < LANES; j++)
            out[j] = to_unit(next_word(state + j));
}

TARGET static void NAMED(normals)(uint64_t *__restrict state, double *__restrict out,
                                  ptrdiff_t rounds)
{
    /* Short passes over a small buffer keep more independent work in flight than one long one. */
    enum { BATCH = 8 };
    ALIGNED uint64_t words[BATCH * 2 * LANES];
    ALIGNED double radii[BATCH * LANES];
    for (; rounds > 0; rounds -= BATCH, out += BATCH * 2 * LANES) {
        int count = rounds < BATCH ? (int)rounds : BATCH;
        NAMED(words)(state, words, 2 * count);
        for (int r = 0; r < count; r++)
            ROLLED for (int j = 0; j < LANES; j++)
                radii[r * LANES + j] = -2.0 * log_positive(to_unit(words[2 * r * LANES + j]));
        for (int r = 0; r < count; r++)
            ROLLED for (int j = 0; j < LANES; j++)
                box_muller(sqrt(radii[r * LANES + j]), words[(2 * r + 1) * LANES + j],
                           out + 2 * r * LANES + j, out + (2 * r + 1) * LANES + j);
    }
}

TARGET static void NAMED(negative_log)(double *x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = -log_positive(x[i]);
}

/* out = exp(min(a a_scale - b b_scale - offset, 40)). summary = {sum out, sum out^2}. */
TARGET static void NAMED(weigh)(const double *a, double a_scale, const double *b, double b_scale,
                                double offset, float *__restrict out, ptrdiff_t n, double *summary)
{
    enum { BATCH = 16 * LANES };
    double sums[LANES] = {0}, squares[LANES] = {0};
    for (ptrdiff_t i = 0; i < n; i += BATCH) {
        ptrdiff_t size = n - i < BATCH ? n - i : BATCH;
        float w[BATCH], part[LANES] = {0}, part_squares[LANES] = {0};
        for (ptrdiff_t k = 0; k < size; k++) {
            float x = (float)(a[i + k] * a_scale - b[i + k] * b_scale - offset);
            w[k] = x < 40.0f ? x : 40.0f;
        }
        for (ptrdiff_t k = 0; k < size; k++)
            out[i + k] = w[k] = exp_single(w[k]);
        for (ptrdiff_t k = size; k < BATCH; k++)
            w[k] = 0.0f;
        ROLLED for (int k = 0; k < LANES; k++)
            for (int j = 0; j < BATCH; j += LANES) {
                part[k] += w[j + k];
                part_squares[k] += w[j + k] * w[j + k];
            }
        ROLLED for (int k = 0; k < LANES; k++) {
            sums[k] += part[k];
            squares[k] += part_squares[k];
        }
    }
    summary[0] = summary[1] = 0.0;
    for (int k = 0; k < LANES; k++) {
        summary[0] += sums[k];
        summary[1] += squares[k];
    }
}

/* Systematic resampling: each of the first `count` particles writes its index at the slot of its
 * first child, among the points (j + u) / n. A childless particle is overwritten by the next one,
 * so there is no branch. Weights are summed in fixed point, which is exact and takes one cycle.
 * `marks` has n + 1 slots. */
TARGET static void NAMED(mark)(const float *weights, ptrdiff_t count, double total, double u,
                               int32_t *marks, ptrdiff_t n)
{
    enum { BATCH = 128 };
    const int bits = n < (1 << 19) ? 32 : 51 - ilogb((double)n) - 1;
    const double one = ldexp(1.0, bits), scale = one * (double)n / total;
    uint64_t mass = (uint64_t)fmin((1.0 - u) * one, one - 1.0), units[BATCH];
    const uint64_t end = (uint64_t)n << bits;
    for (ptrdiff_t i = 0; i < count; i += BATCH) {
        int size = count - i < BATCH ? (int)(count - i) : BATCH;
        uint64_t sum = 0;
        for (int j = 0; j < size; j++)
            sum += units[j] = as_bits(weights[i + j] * scale + 0x1p52) - 0x4330000000000000u;
        if (mass + sum < end && bits == 32)
            UNROLLED for (int j = 0; j < size; mass += units[j++])
                marks[mass >> 32] = (int32_t)(i + j);
        else
            for (int j = 0; j < size; mass += units[j++])
                marks[(mass < end ? mass : end) >> bits] = (int32_t)(i + j);
    }
}

/* Fill in the siblings of the marked children: a running maximum. */
TARGET static void NAMED(spread)(int32_t *marks, ptrdiff_t n)
{
    ptrdiff_t j = 0;
#ifdef AVX512
    const __m512i zero = _mm512_setzero_si512(), last = _mm512_set1_epi32(15);
    for (__m512i before = zero; j + 16 <= n; j += 16) {
        __m512i v = _mm512_loadu_si512(marks + j);
        v = _mm512_max_epi32(v, _mm512_alignr_epi32(v, zero, 15));
        v = _mm512_max_epi32(v, _mm512_alignr_epi32(v, zero, 14));
        v = _mm512_max_epi32(v, _mm512_alignr_epi32(v, zero, 12));
        v = _mm512_max_epi32(v, _mm512_alignr_epi32(v, zero, 8));
        v = _mm512_max_epi32(v, before);
        _mm512_storeu_si512(marks + j, v);
        before = _mm512_permutexvar_epi32(last, v);
    }
#endif
    for (int32_t parent = j ? marks[j - 1] : 0; j < n; j++)
        marks[j] = parent = marks[j] > parent ? marks[j] : parent;
}

TARGET static void NAMED(gather8)(const int64_t *from, const int32_t *index, int64_t *to,
                                  ptrdiff_t n)
{
    ptrdiff_t j = 0;
#ifdef AVX512
    for (; j + 8 <= n; j += 8)
        _mm512_storeu_si512(to + j, _mm512_i32gather_epi64(
            _mm256_loadu_si256((const __m256i *)(index + j)), from, 8));
#endif
    UNROLLED for (; j < n; j++)
        to[j] = from[index[j]];
}

TARGET static void NAMED(gather4)(const int32_t *from, const int32_t *index, int32_t *to,
                                  ptrdiff_t n)
{
    ptrdiff_t j = 0;
#ifdef AVX512
    for (; j + 16 <= n; j += 16)
        _mm512_storeu_si512(to + j, _mm512_i32gather_epi32(_mm512_loadu_si512(index + j), from, 4));
#endif
    UNROLLED for (; j < n; j++)
        to[j] = from[index[j]];
}

/* List the i where a > a_most or b > b_most, or either is NaN, or stop or target is not zero.
 * Those two may both be NULL. `found` has 16 slots to spare. Returns their number. */
TARGET static ptrdiff_t NAMED(eventful)(const double *a, const double *a_most, const double *b,
                                        const double *b_most, const double *stop,
                                        const double *target, int32_t *found, ptrdiff_t n)
{
    ptrdiff_t i = 0, count = 0;
#ifdef AVX512
#define COMPARE(x, y, test) _mm512_cmp_pd_mask(_mm512_loadu_pd(x + i), y, test)
    for (__m256i index = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7); i + 8 <= n; i += 8) {
        __mmask8 mask = COMPARE(a, _mm512_loadu_pd(a_most + i), _CMP_NLE_UQ)
            | COMPARE(b, _mm512_loadu_pd(b_most + i), _CMP_NLE_UQ);
        if (stop)
            mask |= COMPARE(stop, _mm512_setzero_pd(), _CMP_NEQ_UQ)
                | COMPARE(target, _mm512_setzero_pd(), _CMP_NEQ_UQ);
        _mm256_storeu_si256((__m256i *)(found + count), _mm256_maskz_compress_epi32(mask, index));
        count += __builtin_popcount(mask);
        index = _mm256_add_epi32(index, _mm256_set1_epi32(8));
    }
#undef COMPARE
#endif
    for (; i < n; i++) {
        found[count] = (int32_t)i;
        count += !(a[i] <= a_most[i]) | !(b[i] <= b_most[i])
            | (stop && ((as_bits(stop[i]) | as_bits(target[i])) << 1) != 0);
    }
    return count;
}

/* Whether any x is NaN or, if `or_infinite`, infinite. Without its sign, a NaN is the largest. */
TARGET static int NAMED(any_nan)(const double *x, ptrdiff_t n, int or_infinite)
{
    const uint64_t limit = 0x7FF0000000000000u - (or_infinite != 0);
    uint64_t found = 0;
    for (ptrdiff_t i = 0; i < n; i++)
        found |= limit - (as_bits(x[i]) & 0x7FFFFFFFFFFFFFFFu);
    return (int)(found >> 63);
}

/* The autoregressive move: noise = sqrt(1 - step^2) x + step noise. */
TARGET static void NAMED(blend)(const double *__restrict x, double step, double *__restrict noise,
                                ptrdiff_t n)
{
    double kept = sqrt(1.0 - step * step);
    for (ptrdiff_t i = 0; i < n; i++)
        noise[i] = kept * x[i] + step * noise[i];
}

/* sums += c max(a . features - b, 0) over the units, each of which is a row (a, b, c).
 * features has a row of HINGE_BLOCK states for each feature. */
TARGET static void NAMED(hinges)(const float *restrict features, ptrdiff_t n_features,
                                 const double *restrict units, ptrdiff_t n_units,
                                 float *restrict sums)
{
    for (ptrdiff_t k = 0; k < n_units; k++, units += n_features + 2) {
        float ALIGNED rise[HINGE_BLOCK];
        float knot = (float)units[n_features], coefficient = (float)units[n_features + 1];
        for (int i = 0; i < HINGE_BLOCK; i++) rise[i] = -knot;
        for (ptrdiff_t j = 0; j < n_features; j++) {
            float a = (float)units[j];
            if (a == 0) continue;
            for (int i = 0; i < HINGE_BLOCK; i++) rise[i] += a * features[j * HINGE_BLOCK + i];
        }
        for (int i = 0; i < HINGE_BLOCK; i++) sums[i] += coefficient * (rise[i] > 0 ? rise[i] : 0);
    }
}

static const Loops NAMED(loops) = {
    NAMED(words), NAMED(uniforms), NAMED(normals), NAMED(negative_log),
    NAMED(weigh), NAMED(mark), NAMED(spread), NAMED(gather8), NAMED(gather4),
    NAMED(eventful), NAMED(any_nan), NAMED(blend), NAMED(hinges),
};

#undef TARGET
#undef NAMED
