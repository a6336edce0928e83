/* Weighted least squares for a polynomial of up to four terms, on an abscissa of order one. */
#ifndef IV_POLYNOMIAL_H
#define IV_POLYNOMIAL_H

#include "iv_order.h"

#define IV_TERMS 4

typedef struct {
    double tt[2 * IV_TERMS - 1], ty[IV_TERMS], yy;
    ptrdiff_t n;
} iv_moments;

typedef struct {
    int terms;
    double coefficient[IV_TERMS];
    double inverse[IV_TERMS][IV_TERMS]; /* of the normal matrix */
    double scatter;                     /* variance of a point of unit weight; NaN with no point to spare */
} iv_polynomial;

static inline void iv_moments_add(iv_moments *m, double t, double y, double weight) {
    double power = weight;
    for (int k = 0; k < 2 * IV_TERMS - 1; k++, power *= t) {
        m->tt[k] += power;
        if (k < IV_TERMS) m->ty[k] += power * y;
    }
    m->yy += weight * y * y;
    m->n++;
}

/* Gauss-Jordan in place: the matrix is positive definite. Returns 0 if the points do not fix the polynomial. */
static int iv_polynomial_fit(const iv_moments *m, int terms, iv_polynomial *fit) {
    double(*a)[IV_TERMS] = fit->inverse;
    if (m->n < terms) return 0;
    for (int row = 0; row < terms; row++)
        for (int column = 0; column < terms; column++) a[row][column] = m->tt[row + column];
    for (int k = 0; k < terms; k++) {
        double pivot = a[k][k];
        if (!(pivot > 1e-11 * m->tt[2 * k])) return 0;
        a[k][k] = 1;
        for (int column = 0; column < terms; column++) a[k][column] /= pivot;
        for (int row = 0; row < terms; row++) {
            if (row == k) continue;
            double factor = a[row][k];
            a[row][k] = 0;
            for (int column = 0; column < terms; column++) a[row][column] -= factor * a[k][column];
        }
    }
    double squares = m->yy;
    for (int row = 0; row < terms; row++) {
        fit->coefficient[row] = 0;
        for (int column = 0; column < terms; column++) fit->coefficient[row] += a[row][column] * m->ty[column];
        squares -= fit->coefficient[row] * m->ty[row];
    }
    fit->terms = terms;
    fit->scatter = m->n > terms ? iv_max(squares, 0) / (double)(m->n - terms) : NAN;
    return 1;
}

/* The value and its first two derivatives. */
static void iv_polynomial_at(const iv_polynomial *fit, double t, double out[3]) {
    out[0] = out[1] = out[2] = 0;
    for (int k = fit->terms - 1; k >= 0; k--) {
        out[2] = out[2] * t + 2 * out[1];
        out[1] = out[1] * t + out[0];
        out[0] = out[0] * t + fit->coefficient[k];
    }
}

/* The variance of the sum of the coefficients, each times its factor. */
static double iv_polynomial_variance(const iv_polynomial *fit, const double factors[IV_TERMS]) {
    double sum = 0;
    for (int row = 0; row < fit->terms; row++)
        for (int column = 0; column < fit->terms; column++)
            sum += factors[row] * fit->inverse[row][column] * factors[column];
    return sum * fit->scatter;
}

/* Minus the slope of a straight line through an ordered curve between two voltages, and its uncertainty. */
static void iv_slope(const double *v, const double *i, ptrdiff_t n, double from, double to, double out[2]) {
    ptrdiff_t low = iv_search(v, n, from), high = iv_search(v, n, to);
    iv_moments moments = {{0}};
    for (ptrdiff_t k = low; k < high; k++) iv_moments_add(&moments, v[k] - v[low], i[k] - i[low], 1);
    iv_polynomial line;
    out[0] = out[1] = NAN;
    if (moments.n < 3 || !iv_polynomial_fit(&moments, 2, &line)) return;
    out[0] = -line.coefficient[1];
    out[1] = sqrt(line.scatter * line.inverse[1][1]);
}

#endif
