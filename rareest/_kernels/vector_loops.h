/* Included by vector.h once per instruction set, with TARGET and NAMED set.
 * A "round" takes one word from each lane of the generator; a round of normals takes two. */

TARGET static void NAMED(words)(uint64_t *__restrict state, uint64_t *__restrict out,
                                ptrdiff_t rounds)
{
#ifdef AVX512 /* next_word again, since only so does the state stay in the registers */
    __m512i s[8];
    memcpy(s, state, sizeof s);
    for (; rounds > 0; rounds--, out += LANES)
        FULLY_UNROLLED for (int j = 0; j < 2; j++) {
            __m512i a = s[j], b = s[2 + j], c = s[4 + j] ^ a, d = s[6 + j] ^ b;
            _mm512_storeu_si512(out + 8 * j,
                _mm512_add_epi64(_mm512_rol_epi64(_mm512_add_epi64(a, s[6 + j]), 23), a));
            s[j] = a ^ d;
            s[2 + j] = b ^ c;
            s[4 + j] = c ^ _mm512_slli_epi64(b, 17);
            s[6 + j] = _mm512_rol_epi64(d, 45);
        }
    memcpy(state, s, sizeof s);
#else
    for (; rounds > 0; rounds--, out += LANES)
        ROLLED for (int j = 0; j < LANES; j++)
            out[j] = next_word(state + j);
#endif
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

TARGET static void NAMED(exps)(double *x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = exp_double(x[i]);
}

TARGET static void NAMED(logs)(double *x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = log_double(x[i]);
}

/* The normal's upper tail at |z|. */
TARGET static void NAMED(tails)(const double *__restrict z, double *__restrict tail, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        tail[i] = exp_double(-0.5 * z[i] * z[i]);
    for (ptrdiff_t i = 0; i < n; i++)
        tail[i] *= scaled_tail(fabs(z[i]));
}

/* z becomes -log P(Z > z), which is a standard exponential. `work` has room for n numbers. */
TARGET static void NAMED(exponentials)(double *__restrict z, double *__restrict work, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        work[i] = exp_double(-0.5 * z[i] * z[i]);
    for (ptrdiff_t i = 0; i < n; i++) {
        /* Below 0 it is -log(1 - tail), plus what the rounding of 1 - tail has lost. */
        double scaled = scaled_tail(fabs(z[i])), tail = scaled * work[i], rest = 1.0 - tail;
        work[i] = z[i] > 0.0 ? scaled : rest;
        z[i] = z[i] > 0.0 ? 0.5 * z[i] * z[i] : tail - (1.0 - rest);
    }
    for (ptrdiff_t i = 0; i < n; i++)
        z[i] -= log_double(work[i]);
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

/* The sum of the weights in fixed point, which is exact in any order. */
TARGET static uint64_t NAMED(mass)(const float *weights, ptrdiff_t n, double scale)
{
    uint64_t sum = 0;
    for (ptrdiff_t i = 0; i < n; i++)
        sum += nearest_whole(weights[i] * scale);
    return sum;
}

/* Systematic resampling: each particle writes its index at the slot of its first child, which is
 * the whole part of the mass before it. A childless particle is overwritten by the next one, so
 * there is no branch. A mass has `bits` bits after the point. No slot from n_slots on is written. */
TARGET static void NAMED(mark)(const float *weights, ptrdiff_t first, ptrdiff_t stop, double scale,
                               int bits, uint64_t mass, int32_t *marks, ptrdiff_t n_slots)
{
    enum { BATCH = 128 };
    uint64_t units[BATCH];
    const uint64_t end = (uint64_t)n_slots << bits;
    for (ptrdiff_t i = first; i < stop; i += BATCH) {
        int size = stop - i < BATCH ? (int)(stop - i) : BATCH;
        uint64_t sum = 0;
        for (int j = 0; j < size; j++)
            sum += units[j] = nearest_whole(weights[i + j] * scale);
        if (mass + sum < end)
            UNROLLED for (int j = 0; j < size; mass += units[j++])
                marks[mass >> bits] = (int32_t)(i + j);
        else
            for (int j = 0; j < size && mass < end; mass += units[j++])
                marks[mass >> bits] = (int32_t)(i + j);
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

/* Ancestors are sorted, so those of one vector mostly lie within two vectors of the source. To load
 * these and permute them is several times quicker than the processor's own gather. */
TARGET static void NAMED(gather8)(const int64_t *from, ptrdiff_t n_from, const int32_t *index,
                                  int64_t *to, ptrdiff_t n)
{
    ptrdiff_t j = 0;
#ifdef AVX512
    for (; j + 8 <= n; j += 8) {
        const int64_t *near = from + index[j];
        __m256i places = _mm256_sub_epi32(_mm256_loadu_si256((const __m256i *)(index + j)),
                                          _mm256_set1_epi32(index[j]));
        if (index[j] < n_from - 16 && !_mm256_test_epi32_mask(places, _mm256_set1_epi32(~15)))
            _mm512_storeu_si512(to + j, _mm512_permutex2var_epi64(_mm512_loadu_si512(near),
                _mm512_cvtepu32_epi64(places), _mm512_loadu_si512(near + 8)));
        else
            for (ptrdiff_t k = j; k < j + 8; k++)
                to[k] = from[index[k]];
    }
#endif
    UNROLLED for (; j < n; j++)
        to[j] = from[index[j]];
}

TARGET static void NAMED(gather4)(const int32_t *from, ptrdiff_t n_from, const int32_t *index,
                                  int32_t *to, ptrdiff_t n)
{
    ptrdiff_t j = 0;
#ifdef AVX512
    for (; j + 16 <= n; j += 16) {
        const int32_t *near = from + index[j];
        __m512i places = _mm512_sub_epi32(_mm512_loadu_si512(index + j), _mm512_set1_epi32(index[j]));
        if (index[j] < n_from - 32 && !_mm512_test_epi32_mask(places, _mm512_set1_epi32(~31)))
            _mm512_storeu_si512(to + j, _mm512_permutex2var_epi32(_mm512_loadu_si512(near), places,
                _mm512_loadu_si512(near + 16)));
        else
            for (ptrdiff_t k = j; k < j + 16; k++)
                to[k] = from[index[k]];
    }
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
#define LOAD(x) _mm512_maskz_loadu_pd(inside, x + i)
    for (__m512i index = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
         i < n; index = _mm512_add_epi32(index, _mm512_set1_epi32(16))) {
        unsigned left = n - i < 16 ? (1u << (n - i)) - 1 : 0xFFFF;
        __mmask8 halves[2];
        FULLY_UNROLLED for (int half = 0; half < 2; half++, i += 8, left >>= 8) {
            __mmask8 inside = (__mmask8)left;
            __mmask8 is_quiet = _mm512_cmp_pd_mask(LOAD(a), LOAD(a_most), _CMP_LE_OQ);
            is_quiet = _mm512_mask_cmp_pd_mask(is_quiet, LOAD(b), LOAD(b_most), _CMP_LE_OQ);
            if (stop)
                is_quiet = _mm512_mask_cmp_pd_mask(is_quiet, _mm512_or_pd(LOAD(stop), LOAD(target)),
                                                   _mm512_setzero_pd(), _CMP_EQ_OQ);
            halves[half] = is_quiet;
        }
        __mmask16 mask = _mm512_knot(_mm512_kunpackb(halves[1], halves[0]));
        _mm512_storeu_si512(found + count, _mm512_maskz_compress_epi32(mask, index));
        count += __builtin_popcount(mask);
    }
#undef LOAD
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
#ifdef AVX512 /* a mask takes the last few, which matters for short arrays */
    const __m512i size = _mm512_set1_epi64(0x7FFFFFFFFFFFFFFF);
    __m512i most = _mm512_maskz_loadu_epi64((1 << n % 8) - 1, x + n - n % 8) & size;
    UNROLLED for (ptrdiff_t i = 0; i + 8 <= n; i += 8)
        most = _mm512_max_epu64(most, _mm512_loadu_si512(x + i) & size);
    return _mm512_cmpgt_epu64_mask(most, _mm512_set1_epi64(limit)) != 0;
#else
    uint64_t found = 0;
    for (ptrdiff_t i = 0; i < n; i++)
        found |= limit - (as_bits(x[i]) & 0x7FFFFFFFFFFFFFFFu);
    return (int)(found >> 63);
#endif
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
    NAMED(exps), NAMED(logs), NAMED(tails), NAMED(exponentials),
    NAMED(weigh), NAMED(mass), NAMED(mark), NAMED(spread), NAMED(gather8), NAMED(gather4),
    NAMED(eventful), NAMED(any_nan), NAMED(blend), NAMED(hinges),
};

#undef TARGET
#undef NAMED
