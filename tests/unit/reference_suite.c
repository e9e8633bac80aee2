/* One back end against the double-precision reference values in tests/data. */
#include "suites.h"

#include <stdlib.h>

#include "backend/backends.h"
#include "synopsis/tree/tree_format.h"
#include "synopsis/tree/tree_textbook.h"
#include "synopsis/tree/tree_walk.h"

static double *read_numbers(FILE *file, size_t count)
{
    Host host = test_host(NULL, 1);
    double *numbers = KDE_NEW(&host, double, count);
    char word[64];

    for (size_t i = 0; i < count; i++)
        numbers[i] = fscanf(file, "%63s", word) == 1 ? strtod(word, NULL) : NAN;
    return numbers;
}

static void each_case(const char *path, void (*run_case)(FILE *file, const char *name))
{
    FILE *file = fopen(path, "r");
    char name[64];

    if (!CHECK(file != NULL, "%s", path))
        return;
    while (fscanf(file, "%63s", name) == 1)
        run_case(file, name);
    (void)fclose(file);
}

static void plugin_case(FILE *file, const char *name)
{
    Host host = test_host(tested_backend, 2);
    const double *head = read_numbers(file, 2);
    Data data = {read_numbers(file, (size_t)head[0]), (size_t)head[0], 1};
    Bandwidth found;

    for (int exact = 0; exact < 2; exact++) {
        CHECK_OK(bandwidth_select(&host, data, METHOD_PLUGIN, exact, &found));
        CHECK(close_to(found.width[0], head[1], exact && tested_backend == &scalar_backend ? 1e-9 : 1e-4),
              "%s: %.12g, not %.12g", name, found.width[0], head[1]);
    }
}

static void check_optimum(Data data, Method method, const double *optimum, const char *name)
{
    Host host = test_host(tested_backend, 2), reference = test_host(&scalar_backend, 1);
    Bandwidth bandwidth;
    double score = 0;

    CHECK_OK(bandwidth_from_matrix(optimum + 1, data.dims, &bandwidth));
    CHECK_OK(bandwidth_score(&host, data, &bandwidth, &score));
    CHECK(close_to(score, optimum[0], 1e-4), "%s: g is %.9g, not %.9g", name, score, optimum[0]);
    for (int exact = 0; exact < (method == METHOD_LSCV_SCALAR ? 2 : 1); exact++) {
        CHECK_OK(bandwidth_select(&host, data, method, exact, &bandwidth));
        CHECK_OK(bandwidth_score(&reference, data, &bandwidth, &score));
        CHECK(score <= optimum[0] + 1e-4 * fabs(optimum[0]), "%s, %s: %.9g is worse than %.9g", name,
              method_names[method], score, optimum[0]);
    }
}

static Tree textbook_of(const Host *host, Data data, const double *matrix)
{
    Shape shape = {.dims = data.dims};
    Row *row = (Row *)KDE_NEW(host, char, row_bytes(data.dims));
    Bandwidth bandwidth;
    BuiltTree built;

    for (int a = 0; a < data.dims; a++)
        shape.codings[a] = (Coding){.floating = true, .summable = true};
    Sample sample = sample_create(&shape, data.count, 0);
    labels_intern(host, &sample.labels, (Bytes){NULL, 0});
    for (size_t k = 0; k < data.count * data.dims; k++) {
        row->keys[k % data.dims] = key_of_double(data.values[k]);
        if ((k + 1) % data.dims == 0)
            sample_add(host, &sample, row);
    }
    CHECK_OK(bandwidth_from_matrix(matrix, data.dims, &bandwidth));
    CHECK_OK(build_from_sample(host, &sample, TREE_TEXTBOOK, false, &bandwidth, &built));
    CHECK_OK(tree_decode(host, tree_encode(host, &built.tree), &built.tree));
    return built.tree;
}

static void lscv_case(FILE *file, const char *name)
{
    Host host = test_host(tested_backend, 2);
    const double *head = read_numbers(file, 3);
    size_t count = (size_t)head[0], dims = (size_t)head[1];
    Data data = {read_numbers(file, count * dims), count, (int)dims};

    for (Method method = METHOD_LSCV_SCALAR; method <= METHOD_LSCV_FULL; method++)
        check_optimum(data, method, read_numbers(file, 1 + dims * dims), name);
    Tree tree = textbook_of(&host, data, read_numbers(file, dims * dims));
    for (int b = 0; b < (int)head[2]; b++) {
        const double *expected = read_numbers(file, 2 + 2 * dims);
        double tolerance = dims <= 2 ? 1e-6 : 1e-3;
        Box box = {0};
        Tally tally;
        /* The integrals are the same code on every back end. */
        if (tested_backend != &scalar_backend)
            continue;
        for (int a = 0; a < data.dims; a++)
            box_restrict(&host, &box, a,
                         set_of_range(&host, textbook_key(&tree, a, expected[2 + a]),
                                      textbook_key(&tree, a, expected[2 + dims + a])));
        CHECK_OK(tally_textbook(&host, &tree, &(Question){.box = &box}, &tally));
        CHECK(close_to((double)tally.count.value, expected[0], tolerance), "%s: count %.9Lg, not %.9g", name,
              tally.count.value, expected[0]);
        CHECK(close_to((double)tally.sum.value, expected[1], tolerance), "%s: sum %.9Lg, not %.9g", name,
              tally.sum.value, expected[1]);
    }
}

static void plugin_matches_reference(void)
{
    each_case("tests/data/plugin.txt", plugin_case);
}

static void lscv_matches_reference(void)
{
    each_case("tests/data/lscv.txt", lscv_case);
}

void run_reference_suite(void)
{
    RUN(plugin_matches_reference);
    RUN(lscv_matches_reference);
}
