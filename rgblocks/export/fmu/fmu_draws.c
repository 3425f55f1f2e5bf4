/* Random values of disturbances: the numbers that numpy.random.default_rng() gives a simulation.
 *
 * The generator is PCG64 (XSL RR 128/64), and normal and exponential values come from ziggurats.
 */

typedef struct {
    uint64_t high, low;
} wide;

typedef struct {
    wide state, increment;
} generator;

/* `table` holds a box's lower and upper corners, the standard deviations, or a polytope's vertices. */
typedef struct {
    enum { BOX, NORMAL, POLYTOPE } shape;
    int vertices;
    const double *table, *centre;
    uint32_t seeds[3];
} distribution;

static wide sum_of(wide a, wide b)
{
    a.low += b.low;
    a.high += b.high + (a.low < b.low);
    return a;
}

static uint64_t high_product(uint64_t a, uint64_t b)
{
    uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
    uint64_t middle = a1 * b0 + (a0 * b0 >> 32);
    return a1 * b1 + (middle >> 32) + ((a0 * b1 + (uint32_t)middle) >> 32);
}

static uint64_t next_bits(generator *own)
{
    const wide factor = {2549297995355413924u, 4865540595714422341u}, old = own->state;
    wide product = {high_product(old.low, factor.low) + old.low * factor.high + old.high * factor.low, old.low * factor.low};
    uint64_t folded, turn;
    own->state = sum_of(product, own->increment);
    folded = own->state.high ^ own->state.low;
    turn = own->state.high >> 58;
    return folded >> turn | folded << (64 - turn) % 64;
}

static uint32_t scrambled(uint32_t word, uint32_t *key, uint32_t key_factor)
{
    word ^= *key;
    word *= *key *= key_factor;
    return word ^ word >> 16;
}

static generator seeded(uint32_t seed, const distribution *of)
{
    uint32_t pool[4], key = 0x43b0d7e5;
    uint64_t words[4] = {0};
    generator made = {{0, 0}, {0, 0}};
    for (int i = 0; i < 4; i++) pool[i] = scrambled(i ? of->seeds[i - 1] : seed, &key, 0x931e8875);
    for (int from = 0; from < 4; from++)
        for (int to = 0; to < 4; to++) {
            if (from == to) continue;
            pool[to] = 0xca01f9dd * pool[to] - 0x4973f715 * scrambled(pool[from], &key, 0x931e8875);
            pool[to] ^= pool[to] >> 16;
        }
    key = 0x8b51f9dd;
    for (int i = 0; i < 8; i++) words[i / 2] |= (uint64_t)scrambled(pool[i % 4], &key, 0x58f38ded) << i % 2 * 32;
    made.increment = (wide){words[2] << 1 | words[3] >> 63, words[3] << 1 | 1};
    made.state = sum_of(made.increment, (wide){words[0], words[1]});
    next_bits(&made);
    return made;
}

static double uniform(generator *own) { return ldexp((double)(next_bits(own) >> 11), -53); }

static double bell(double x) { return exp(-0.5 * x * x); }
static double decay(double x) { return exp(-x); }

/* Whether a point at x in a layer is under the curve. Layer 0 is the base, and 1 the top. */
static int is_under(generator *own, const double *edges, double (*curve)(double), int layer, double x)
{
    double inner = layer == 0 ? edges[255] : layer == 1 ? 0 : edges[layer - 1];
    if (x < inner || layer == 0) return x < inner;
    return (curve(inner) - curve(edges[layer])) * uniform(own) + curve(edges[layer]) < curve(x);
}

static double normal(generator *own)
{
    for (;;) {
        uint64_t bits = next_bits(own);
        int layer = bits & 255;
        double x = ldexp((double)(bits << 3 >> 12), -52) * NORMAL_EDGES[layer], tail = NORMAL_EDGES[255];
        if (is_under(own, NORMAL_EDGES, bell, layer, x)) return bits & 256 ? -x : x;
        while (layer == 0) {
            x = -log1p(-uniform(own)) / tail;
            if (-2 * log1p(-uniform(own)) > x * x) return bits >> 17 & 1 ? -tail - x : tail + x;
        }
    }
}

static double exponential(generator *own)
{
    for (;;) {
        uint64_t bits = next_bits(own);
        int layer = bits >> 3 & 255;
        double x = ldexp((double)(bits >> 11), -53) * EXPONENTIAL_EDGES[layer];
        if (is_under(own, EXPONENTIAL_EDGES, decay, layer, x)) return x;
        if (layer == 0) return EXPONENTIAL_EDGES[255] - log1p(-uniform(own));
    }
}

/* A gamma variate of shape 1/2, by rejection. */
static double half_gamma(generator *own)
{
    for (;;) {
        double u = uniform(own), room = exponential(own), beyond = u <= 0.5 ? 0 : -log(2 * (1 - u));
        double root = u <= 0.5 ? u : 0.5 + 0.5 * beyond;
        if (root * root <= room + beyond) return root * root;
    }
}

static void draw(generator *own, const distribution *from, int width, double *row)
{
    const double *table = from->table;
    double total = 0;
    for (int j = 0; j < width; j++) {
        if (from->shape == BOX) row[j] = table[j] + (table[width + j] - table[j]) * uniform(own);
        else row[j] = from->shape == NORMAL ? table[j] * normal(own) : 0;
    }
    if (from->shape != POLYTOPE) return;
    for (int i = 0; i < from->vertices; i++) {
        double weight = half_gamma(own);
        total += weight;
        for (int j = 0; j < width; j++) row[j] += weight * table[i * width + j];
    }
    for (int j = 0; j < width; j++) row[j] /= total;
}
