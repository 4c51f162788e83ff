/* The public ways to make a map: declare its recipe, then generate it. */
#include "map/generate.h"

static mck_status build(mck_map **map, mck_kernel kernel, const mck_map_spec *spec, double shape,
                        const mck_given *given) {
    MCK_TRY(mck_map_declare(map, kernel, spec, shape, given));
    mck_status status = mck_map_ready(*map);
    if (status) mck_map_free(*map), *map = NULL;
    return status;
}

mck_status mck_map_rbf(mck_map **map, const mck_map_spec *spec) {
    return build(map, MCK_RBF, spec, 0, NULL);
}

mck_status mck_map_rbf_matern(mck_map **map, const mck_map_spec *spec, unsigned t) {
    return build(map, MCK_RBF_MATERN, spec, t, NULL);
}

mck_status mck_map_matern(mck_map **map, const mck_map_spec *spec, double nu) {
    return build(map, MCK_MATERN, spec, nu, NULL);
}

mck_status mck_map_radial(mck_map **map, const mck_map_spec *spec, const double *radii) {
    return build(map, MCK_RADIAL, spec, 0, &(mck_given){.radii = (double *)radii});
}

mck_status mck_map_from_parameters(mck_map **map, size_t n_features, size_t n_components,
                                   const double *B, const uint32_t *perm, const double *G,
                                   const double *S) {
    mck_map_spec spec = {.n_features = n_features, .n_components = n_components, .sigma = 1};
    mck_given given = {
        .B = (double *)B, .G = (double *)G, .S = (double *)S, .perm = (uint32_t *)perm};
    return build(map, MCK_CUSTOM, &spec, 0, &given);
}

mck_status mck_map_from_frequencies(mck_map **map, size_t n_features, size_t n_frequencies,
                                    const float *V) {
    mck_map_spec spec = {
        .n_features = n_features, .n_components = mck_times(2, n_frequencies), .sigma = 1};
    return build(map, MCK_FREQUENCIES, &spec, 0, &(mck_given){.V = (float *)V});
}
