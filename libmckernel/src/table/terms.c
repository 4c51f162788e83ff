#include "table/terms.h"

#include "runtime/arrays.h"

#define NEGLIGIBLE 1e-12 /* of an entry's value */

static const mck_derivation *shares_of(const mck_table *table, const mck_derivation *term,
                                       size_t j) {
    return table->background.shares + term->columns[j];
}

static double share_of(const mck_table *table, const mck_derivation *term, size_t j, uint32_t key) {
    size_t entry = mck_find_entry(shares_of(table, term, j), &key);
    return entry ? shares_of(table, term, j)->values[entry - 1] : 0;
}

/* The mean of a pair's term, given this key on one side. Keys without a share share one entry. */
static double *mean_given(const mck_term_means *means, const mck_table *table, size_t side,
                          uint32_t key) {
    size_t before = side ? 1 + shares_of(table, means->term, 0)->n_entries : 0;
    size_t entry = mck_find_entry(shares_of(table, means->term, side), &key);
    return means->details + (before + entry) * table->n_outputs;
}

static void add_multiple(double *sums, const float *values, double factor, size_t count) {
    for (size_t k = 0; k < count; k++) sums[k] += factor * values[k];
}

mck_status mck_find_term_means(mck_term_means *means, const mck_table *table,
                               const mck_derivation *term) {
    size_t n_outputs = table->n_outputs, d = term->n_columns,
           size = d > 2 ? d * term->n_entries : 0;
    for (size_t side = 0; d == 2 && side < 2; side++)
        size += (1 + shares_of(table, term, side)->n_entries) * n_outputs;
    *means = (mck_term_means){term, mck_alloc_zeros(n_outputs + size, sizeof(double)), NULL};
    if (!means->mean) return MCK_ERR_MEMORY;
    means->details = means->mean + n_outputs;
    for (size_t entry = 0; entry < term->n_entries; entry++) {
        const uint32_t *keys = term->keys + entry * d;
        const float *value = term->values + entry * n_outputs;
        double few[2], *shares = d > 2 ? means->details + entry * d : few, chance = 1;
        for (size_t j = 0; j < d; j++) chance *= shares[j] = share_of(table, term, j, keys[j]);
        add_multiple(means->mean, value, chance, n_outputs);
        for (size_t side = 0; d == 2 && side < 2; side++)
            add_multiple(mean_given(means, table, side, keys[side]), value, shares[!side],
                         n_outputs);
    }
    return MCK_OK;
}

static double *values_of(double *values, const mck_table *table, const mck_derivation *term,
                         size_t j) {
    return values + table->columns[term->columns[j]].user_column * table->n_outputs;
}

/* Each of two columns gets the mean of what it adds when it comes first and when it comes last. */
static void explain_pair(const mck_term_means *means, const mck_table *table, const uint32_t *keys,
                         double *values) {
    const mck_derivation *term = means->term;
    size_t n_outputs = table->n_outputs, d = term->n_columns, entry = mck_find_entry(term, keys);
    for (size_t side = 0; side < d; side++) {
        double *of_side = values_of(values, table, term, side);
        if (entry)
            add_multiple(of_side, term->values + (entry - 1) * n_outputs, 1.0 / (double)d,
                         n_outputs);
        for (size_t k = 0; k < n_outputs; k++) of_side[k] -= means->mean[k] / (double)d;
        if (d == 1) return;
        const double *given_this = mean_given(means, table, side, keys[side]);
        const double *given_other = mean_given(means, table, !side, keys[!side]);
        for (size_t k = 0; k < n_outputs; k++) of_side[k] += (given_this[k] - given_other[k]) / 2;
    }
}

/* The formula of a Fourier feature in explain.c, with u = 1 where the row has the entry's key, and
 * else 0. */
static void explain_entry(const mck_term_means *means, const mck_table *table,
                          const mck_quadrature *rule, const uint32_t *keys, size_t entry,
                          double *scratch, double *values) {
    const mck_derivation *term = means->term;
    size_t d = term->n_columns, n_outputs = table->n_outputs;
    const uint32_t *entry_keys = term->keys + entry * d;
    const double *m = means->details + entry * d;
    double bound = 1, *before = scratch, *integrals = scratch + d;
    for (size_t j = 0; j < d; j++)
        if (entry_keys[j] != keys[j] && (bound *= m[j]) < NEGLIGIBLE) return;
    memset(integrals, 0, d * sizeof *integrals);
    for (size_t node = 0; node < rule->count; node++) {
        double t = rule->nodes[node], product = rule->weights[node], after = 1;
        for (size_t j = 0; j < d; j++)
            before[j] = product, product *= m[j] + t * ((entry_keys[j] == keys[j]) - m[j]);
        for (size_t j = d; j--;)
            integrals[j] += before[j] * after,
                after *= m[j] + t * ((entry_keys[j] == keys[j]) - m[j]);
    }
    for (size_t j = 0; j < d; j++)
        add_multiple(values_of(values, table, term, j), term->values + entry * n_outputs,
                     ((entry_keys[j] == keys[j]) - m[j]) * integrals[j], n_outputs);
}

void mck_explain_term(const mck_term_means *means, const mck_table *table,
                      const mck_quadrature *rule, const uint32_t *keys, double *scratch,
                      double *values) {
    if (means->term->n_columns <= 2) explain_pair(means, table, keys, values);
    else
        for (size_t entry = 0; entry < means->term->n_entries; entry++)
            explain_entry(means, table, rule, keys, entry, scratch, values);
}
