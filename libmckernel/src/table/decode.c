/* A table's model from its part of a model file, which docs/format.md specifies. */
#include "runtime/arrays.h"
#include "runtime/files/reader.h"
#include "runtime/random/hash.h"
#include "table/table.h"

#include <math.h>

/* A float32 position keeps 12 bits of its fraction among this many knots. */
enum { MAX_FEATURE_KNOTS = 4000, MAX_COUNT = 1 << 30 };
enum { HAS_FEWER_FEATURES = 4 }; /* a flag beside the bytes of a phase */

/* Zeroed room for a list, each of whose items takes at least 8 of the bytes that are left. */
static void *start_list(mck_reader *in, size_t *count, size_t size) {
    size_t stated = mck_read_up_to(in, mck_min(MCK_MAX_FEATURES, in->left / 8));
    void *items = mck_alloc_zeros(stated, size);
    if (items) *count = stated;
    else in->status = MCK_ERR_MEMORY;
    return items;
}

static mck_status read_column(mck_reader *in, mck_table *table, mck_column *column) {
    MCK_TRY(mck_read_column(in, column));
    table->n_user_columns += !(column->flags & MCK_CONTINUES_VECTOR);
    column->user_column = table->n_user_columns - 1;
    column->text_index = table->n_texts;
    table->n_texts += !!(column->flags & MCK_HAS_TEXT);
    table->n_listed += column->flags & MCK_IS_CATEGORY ? column->levels.count : 1;
    table->n_listed += !!(column->flags & MCK_LISTS_MISSING) + !!(column->flags & MCK_LISTS_OTHERS);
    return mck_require(in, table->n_user_columns > 0);
}

static int fits_its_kind(const mck_table *table, const mck_derivation *derivation) {
    if (derivation->is_term && derivation->width != table->n_outputs) return 0;
    if (derivation->kind == MCK_BY_VALUES) return derivation->is_term || derivation->n_columns == 1;
    int has_text = table->columns[derivation->columns[0]].flags & MCK_HAS_TEXT;
    if (derivation->n_columns != 1) return 0;
    if (derivation->kind == MCK_BY_WORDS) return has_text;
    if (derivation->is_term || derivation->n_entries) return 0;
    if (derivation->kind == MCK_CALENDAR) return derivation->width == MCK_CALENDAR_PARTS;
    return has_text &&
           derivation->width == (derivation->kind == MCK_QUANTITIES ? MCK_N_QUANTITIES : 1);
}

static mck_status read_derivation(mck_reader *in, mck_table *table, mck_derivation *derivation) {
    derivation->kind = (mck_derivation_kind)mck_read_up_to(in, MCK_QUANTITIES);
    derivation->is_term = (int)mck_read_up_to(in, 1);
    size_t n_columns = derivation->n_columns = mck_read_up_to(in, MCK_MAX_TOKENS);
    derivation->columns = mck_read_array(in, n_columns, 4);
    for (size_t j = 0; !in->status && j < n_columns; j++)
        mck_require(in, derivation->columns[j] < table->n_columns);
    derivation->width = mck_read_up_to(in, MCK_MAX_OUTPUTS);
    size_t count = derivation->n_entries = mck_read_up_to(in, n_columns ? MAX_COUNT : 0);
    derivation->keys = mck_read_array(in, mck_times(count, n_columns), 4);
    derivation->values = mck_read_finite(in, mck_times(count, derivation->width), MCK_F32);
    MCK_TRY(in->status);
    MCK_TRY(mck_require(in, n_columns && fits_its_kind(table, derivation)));
    return mck_index_entries(derivation);
}

/* The column that an input comes from. */
static size_t column_of(const mck_table *table, size_t input) {
    if (input < table->n_columns) return input;
    size_t low = 0; /* the last derivation whose inputs start no later */
    for (size_t left = table->n_derivations; left > 1; left -= left / 2)
        low += table->derivations[low + left / 2].first_input <= input ? left / 2 : 0;
    return table->derivations[low].columns[0];
}

static mck_status read_feature(mck_reader *in, mck_table *table, mck_feature *feature) {
    feature->input = mck_read_up_to(in, table->n_inputs - 1);
    feature->user_column = table->columns[column_of(table, feature->input)].user_column;
    feature->is_ordered = (int)mck_read_up_to(in, 1);
    feature->n_knots = mck_read_up_to(in, MAX_FEATURE_KNOTS);
    const double *knots = feature->knots = mck_read_finite(in, feature->n_knots, MCK_F64);
    for (size_t i = 1; !in->status && i < feature->n_knots; i++)
        mck_require(in, knots[i] > knots[i - 1] && isfinite(knots[i] - knots[i - 1]));
    feature->first_bin = table->n_bins;
    table->n_bins += feature->n_knots + 1 + !feature->is_ordered;
    if (feature->is_ordered) table->n_smooth = (size_t)(feature - table->features) + 1;
    return mck_require(in, feature->n_knots && table->n_bins <= MAX_COUNT);
}

void mck_pack_tiles(float *packed, float *weights, size_t n_tiles, size_t n_outputs, size_t lanes,
                    int unpack) {
    size_t width = n_tiles * 2 * MCK_TILE;
    for (size_t k = 0; k < n_outputs; k++)
        for (size_t i = 0; i < width; i += lanes) {
            float *in_panel = packed + i * n_outputs + k * lanes, *plain = weights + k * width + i;
            memcpy(unpack ? plain : in_panel, unpack ? in_panel : plain, lanes * sizeof(float));
        }
}

/* A phase is a multiple of its bin's unit in that tile, as a signed integer of 1 or 2 bytes. */
static mck_status read_fourier(mck_reader *in, mck_table *table) {
    size_t n_tiles = table->n_tiles = mck_read_up_to(in, MCK_MAX_COMPONENTS / 2 / MCK_TILE);
    size_t layout = mck_read_up_to(in, HAS_FEWER_FEATURES + 2), width = layout % HAS_FEWER_FEATURES;
    size_t count =
        layout & HAS_FEWER_FEATURES ? mck_read_up_to(in, table->n_features) : table->n_features;
    MCK_TRY(mck_require(in, width == 1 || width == 2));
    table->n_phased_features = count;
    table->n_phased_bins =
        count < table->n_features ? table->features[count].first_bin : table->n_bins;
    size_t n_runs = mck_times(n_tiles, table->n_phased_bins);
    size_t n_weights = mck_times(n_tiles * 2 * MCK_TILE, table->n_outputs);
    const float *units = table->phases.units = mck_read_finite(in, n_runs, MCK_F32);
    float *weights = mck_read_finite(in, n_weights, MCK_F32);
    table->phases.multiples = mck_read_array(in, mck_times(n_runs, MCK_TILE), width);
    table->phases.bytes = width;
    for (size_t run = 0; !in->status && run < n_runs; run++)
        mck_require(in, fabsf(units[run]) < 100);
    if (!in->status && !(table->weights = mck_alloc(n_weights, sizeof(float))))
        in->status = MCK_ERR_MEMORY;
    if (!in->status)
        mck_pack_tiles(table->weights, weights, n_tiles, table->n_outputs, table->backend->lanes,
                       0);
    mck_free(weights);
    return in->status;
}

static mck_status read_background(mck_reader *in, mck_table *table) {
    mck_background *background = &table->background;
    size_t count = table->n_user_columns;
    if (!mck_read_up_to(in, 1)) return in->status;
    MCK_TRY(mck_require(in, count <= MCK_MAX_USER_COLUMNS));
    for (size_t i = 0; i < table->n_derivations; i++) {
        const mck_derivation *term = table->derivations + i;
        mck_require(in,
                    !term->is_term || (term->kind == MCK_BY_VALUES && term->n_columns <= count));
    }
    background->effects = mck_read_finite(in, count * table->n_outputs, MCK_F64);
    background->sincos =
        mck_read_finite(in, mck_times(table->n_tiles, count * 2 * MCK_TILE), MCK_F32);
    MCK_TRY(mck_require(in, table->n_columns <= in->left / 8));
    background->shares = mck_alloc_zeros(table->n_columns, sizeof(mck_derivation));
    if (!background->shares) return MCK_ERR_MEMORY;
    for (size_t j = 0; j < table->n_columns; j++) {
        mck_derivation *shares = background->shares + j;
        MCK_TRY(read_derivation(in, table, shares));
        MCK_TRY(mck_require(in, shares->n_columns == 1 && shares->width == 1));
    }
    return MCK_OK;
}

static mck_status read_table(mck_reader *in, mck_table *table) {
    table->columns = start_list(in, &table->n_columns, sizeof(mck_column));
    for (size_t j = 0; j < table->n_columns; j++)
        MCK_TRY(read_column(in, table, table->columns + j));
    MCK_TRY(mck_require(in, table->n_columns > 0));
    table->n_inputs = table->n_columns;
    table->derivations = start_list(in, &table->n_derivations, sizeof(mck_derivation));
    for (size_t i = 0; i < table->n_derivations; i++) {
        mck_derivation *derivation = table->derivations + i;
        MCK_TRY(read_derivation(in, table, derivation));
        derivation->first_input = table->n_inputs;
        table->n_inputs += derivation->is_term ? 0 : derivation->width;
        MCK_TRY(mck_require(in, table->n_inputs <= MCK_MAX_FEATURES));
    }
    table->features = start_list(in, &table->n_features, sizeof(mck_feature));
    for (size_t j = 0; j < table->n_features; j++)
        MCK_TRY(read_feature(in, table, table->features + j));
    table->effects = mck_read_finite(in, mck_times(table->n_bins, table->n_outputs), MCK_F64);
    table->coordinates = mck_read_finite(in, table->n_bins, MCK_F32);
    MCK_TRY(read_fourier(in, table));
    MCK_TRY(mck_read_error_scale(in, table));
    MCK_TRY(read_background(in, table));
    if (in->left) MCK_TRY(mck_read_zero_mass(in, table));
    return mck_require(in, !in->left);
}

mck_status mck_table_decode(mck_table **out, const void *bytes, size_t size, size_t n_outputs) {
    mck_table *table = mck_alloc_zeros(1, sizeof *table);
    if (!table) return MCK_ERR_MEMORY;
    table->bytes = mck_alloc_copy(bytes, size, 1), table->size = size;
    table->n_outputs = n_outputs;
    mck_reader in = {table->bytes, size, MCK_OK};
    mck_status status = table->bytes ? mck_backend_for(MCK_F32, &table->backend) : MCK_ERR_MEMORY;
    if (!status) status = mck_lookup_kernels_for(&table->kernels);
    if (!status) status = read_table(&in, table);
    if (!status) status = mck_tabulate_levels(table);
    if (status) mck_table_free(table);
    else *out = table;
    return status;
}

static void release_derivation(mck_derivation *derivation) {
    mck_free(derivation->columns), mck_free(derivation->keys), mck_free(derivation->values);
    mck_free(derivation->buckets), mck_free(derivation->by_level);
}

void mck_table_free(mck_table *table) {
    if (!table) return;
    mck_background *background = &table->background;
    for (size_t j = 0; j < table->n_columns; j++) {
        mck_release_column(table->columns + j);
        if (background->shares) release_derivation(background->shares + j);
    }
    for (size_t i = 0; i < table->n_derivations; i++) release_derivation(table->derivations + i);
    mck_free(background->effects), mck_free(background->sincos), mck_free(background->shares);
    mck_release_error_scale(&table->error_scale);
    for (size_t j = 0; j < table->n_features; j++) mck_free(table->features[j].knots);
    mck_free(table->columns), mck_free(table->derivations), mck_free(table->features);
    mck_free(table->effects), mck_free(table->coordinates);
    mck_free((void *)table->phases.multiples), mck_free((void *)table->phases.units);
    mck_free(table->weights), mck_free(table->bytes), mck_free(table);
}
