/* `codes`: the codes that an operator might choose for a number of equal disks. */
#include "commands.h"
#include "scheme.h"
#include "table.h"

#include <errno.h>
#include <inttypes.h>

enum {
    WIDEST_OFFERED = 16, /* wider rows save little space, and make every repair dearer */
    MOST_PARITY_OFFERED = 4,
};

static bool is_same(struct code a, struct code b)
{
    return a.n == b.n && a.k == b.k && a.t == b.t;
}

static void offer(GArray *codes, struct code code)
{
    for (unsigned i = 0; i < codes->len; i++) {
        if (is_same(g_array_index(codes, struct code, i), code))
            return;
    }
    g_array_append_val(codes, code);
}

/* With each code that has groups comes the same code without them. */
static void offer_pair(GArray *codes, struct code code)
{
    offer(codes, code);
    offer(codes, (struct code){code.n, code.k, 0});
}

static int by_overhead(gconstpointer a, gconstpointer b)
{
    const double first = code_overhead(*(const struct code *)a);
    const double second = code_overhead(*(const struct code *)b);
    return (first > second) - (first < second);
}

/* The widest rows that fit, and the defaults for these disks and for one fewer, which leaves a disk
 * to rebuild onto. */
static GArray *candidates(const struct options *options)
{
    const unsigned disks = (unsigned)options->disks;
    const unsigned n = MIN(disks, WIDEST_OFFERED);
    GArray *codes = g_array_new(FALSE, FALSE, sizeof(struct code));
    for (unsigned m = 1; m <= MOST_PARITY_OFFERED && 2 * m <= n; m++) {
        const unsigned k = n - m;
        offer_pair(codes, (struct code){n, k, k >= 4 ? k / 2 : 0});
    }
    for (unsigned spare = 0; spare <= 1; spare++) {
        struct code code;
        if (code_default(disks - spare, &code))
            offer_pair(codes, code);
    }
    if (options->has_code)
        offer_pair(codes, options->code);
    g_array_sort(codes, by_overhead);
    return codes;
}

/* With block (r,c) on disk (r + c) mod `ring`. */
static int ring_tolerance(struct code code, unsigned ring)
{
    g_assert(ring > 0);
    struct layout layout = {.matrix = code_matrix(code)};
    for (unsigned r = 0; r < layout.matrix.rows; r++) {
        for (unsigned c = 0; c < code.n; c++)
            layout.home[r][c] = (backend_id)((r + c) % ring);
    }
    return layout_tolerance(&layout, NULL, (int)(code.n - code.k) + 1);
}

/* A group takes a ring of all the disks, or of all but one where that is safer. */
static int tolerance(struct code code, unsigned disks)
{
    const int of_all = ring_tolerance(code, disks);
    const int of_fewer = disks > code.n ? ring_tolerance(code, disks - 1) : 0;
    return MAX(of_all, of_fewer);
}

static void add_code(struct table *table, const struct options *options, struct code code)
{
    const unsigned disks = (unsigned)options->disks;
    const double size = (double)options->size;
    const double usable = size * disks / code_overhead(code);
    const unsigned reads = code.t ? MIN(code.t, code.k) : code.k;
    struct code usual;
    const bool is_default = code_default(disks, &usual) && is_same(code, usual);

    table_text(table, "%s", code_text(code).text);
    table_text(table, "%s", family_name(code.t ? FAMILY_CORE : FAMILY_RS));
    table_number(table, 2, code_overhead(code));
    table_size(table, usable);
    table_text(table, "%d", tolerance(code, disks));
    table_text(table, "%u", reads);
    table_size(table, size * reads);
    table_number(table, 2, code_overhead(code) * reads / code.n);
    table_text(table, "%s", is_default ? "yes" : "no");
}

int command_codes(const struct options *options, struct error *err)
{
    if (options->has_code && options->code.n > options->disks)
        return error_set(err, -EINVAL, "code '%s': N is %u, but there are only %" PRIu64 " disks",
                         code_text(options->code).text, options->code.n, options->disks);

    g_autoptr(GArray) codes = candidates(options);
    struct table table = table_start(
        options->csv, "code family overhead usable tolerance reads rebuild vs_rs default");
    for (unsigned i = 0; i < codes->len; i++)
        add_code(&table, options, g_array_index(codes, struct code, i));
    table_finish(&table);
    if (!options->csv)
        puts("\ntolerance: disks that can be lost, whichever they are, once the pool is settled\n"
             "    reads: blocks read to rebuild one\n"
             "  rebuild: bytes read to rebuild one full disk\n"
             "    vs_rs: rebuild traffic for the same files, against N,K,0");
    return 0;
}
