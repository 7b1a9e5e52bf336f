/* The detection of equal rows, by hashing. */

/* Number the distinct rows in the order of their first occurrence, which goes to `members`.
 * Returns how many there are. `table` holds zeros, 2^bits ≥ 2·count of them. */
int64_t number_rows(int64_t count, int64_t width, int64_t *rows, int64_t *numbers,
                    int64_t *members, int64_t *table, int64_t bits) {
    int64_t found = 0;
    for (int64_t i = 0; i < count; i++) {
        int64_t *row = rows + i * width;
        uint64_t hash = 0;
        for (int64_t j = 0; j < width; j++)
            hash = (hash ^ hash >> 29 ^ (uint64_t)row[j]) * 0x9E3779B97F4A7C15u;
        uint64_t slot = hash >> (64 - bits);
        while (table[slot] && memcmp(rows + members[table[slot] - 1] * width, row, 8 * width))
            slot = (slot + 1) & (((uint64_t)1 << bits) - 1);
        if (!table[slot]) members[found] = i, table[slot] = ++found;
        numbers[i] = table[slot] - 1;
    }
    return found;
}
