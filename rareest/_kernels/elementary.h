/* exp, log and the normal tail to about 1e-15, for the inputs' transforms. They have no
 * branches, so loops over them are vectorised. Included by vector.h. */

#define LOG_2_HIGH 0x1.62e42fee00000p-1 /* whose product with an exponent is exact */
#define LOG_2_LOW 0x1.a39ef35793c76p-33

/* c[0] + c[1] x + ..., in four chains that do not wait for each other. 4 divides n. */
HELPER double polynomial(const double *c, int n, double x)
{
    double x2 = x * x, x4 = x2 * x2, a = c[n - 4], b = c[n - 3], d = c[n - 2], e = c[n - 1];
    FULLY_UNROLLED for (int k = n - 8; k >= 0; k -= 4) {
        a = a * x4 + c[k];
        b = b * x4 + c[k + 1];
        d = d * x4 + c[k + 2];
        e = e * x4 + c[k + 3];
    }
    return (a + b * x) + (d + e * x) * x2;
}

/* 2^k, for a whole k between -1022 and 1023. */
HELPER double power_of_two(double k) { return as_double(as_bits(k + (0x1p52 + 1023.0)) << 52); }

/* exp x = 2^k exp r, with |r| <= log(2) / 2. The power is applied in halves, so that the result
 * may overflow or be subnormal. */
HELPER double exp_double(double x)
{
    static const double TAYLOR[] = { /* of (exp r - 1 - r) / r^2 */
        1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320, 1.0 / 362880,
        1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800,
    };
    x = x < -750.0 ? -750.0 : x;
    x = x > 750.0 ? 750.0 : x;
    double k = (x * 1.4426950408889634 + 0x1.8p52) - 0x1.8p52;
    double half = (k * 0.5 + 0x1.8p52) - 0x1.8p52;
    double r = (x - k * LOG_2_HIGH) - k * LOG_2_LOW;
    double series = 1.0 + (r + r * r * polynomial(TAYLOR, 12, r));
    return series * power_of_two(half) * power_of_two(k - half);
}

/* For x >= 0. It is log_positive with a longer series, and with the ends of the range. */
HELPER double log_double(double x)
{
    static const double TAYLOR[] = { /* of (2 atanh s - 2 s) / s^3, in s^2 */
        2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17,
    };
    double k, s = reduce_for_log(x < 0x1p-1022 ? x * 0x1p54 : x, &k);
    k -= x < 0x1p-1022 ? 54.0 : 0.0;
    double result =
        k * LOG_2_HIGH + (2.0 * s + (s * s * s * polynomial(TAYLOR, 8, s * s) + k * LOG_2_LOW));
    result = x < INFINITY ? result : x;
    return x == 0.0 ? -INFINITY : result;
}

/* P(Z > a) exp(a^2 / 2), for a >= 0. Times a + 5 it is a smooth function of t = (a - 5) / (a + 5)
 * (Shepherd and Laframboise, 1981), which this polynomial meets at the 24 Chebyshev points. */
HELPER double scaled_tail(double a)
{
    static const double FIT[] = {
        0.769193049750063, -0.6653825028900568, 0.49530561596998063,
        -0.31353315667128584, 0.16502036617018967, -0.06911863870695671,
        0.02079506680331947, -0.002993376760347635, -0.0007978694284287862,
        0.0005448989774454366, -5.9375585163440916e-05, -4.976236467507681e-05,
        1.6680843519640492e-05, 3.979457180792049e-06, -2.768861633372941e-06,
        -3.337060350835977e-07, 4.334561019475754e-07, 3.87533092243584e-08,
        -6.740161179772032e-08, -7.068045653980906e-09, 9.268659037027118e-09,
        1.322102962781694e-09, -7.842796363635921e-10, -1.4191921893580604e-10,
    };
    double inverse = 1.0 / (a + 5.0);
    return inverse * polynomial(FIT, 24, 1.0 - 10.0 * inverse);
}
