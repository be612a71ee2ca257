/* Runs the scripts that are named, and prints a line for each: the end, the peer and the bytes received of both sides. */
#include <stdio.h>

#include "script.h"

int main(int count, char **paths) {
    static uint8_t script[1 << 16];
    for (int i = 1; i < count; i++) {
        af_outcome sides[2];
        FILE *file = fopen(paths[i], "rb");
        if (file == NULL) {
            perror(paths[i]);
            return 2;
        }
        size_t length = fread(script, 1, sizeof script, file);
        fclose(file);
        af_run_script(script, length, sides);
        printf("%d %d %zu %d %d %zu\n", sides[0].end, sides[0].peer, sides[0].received, sides[1].end, sides[1].peer,
               sides[1].received);
    }
    return 0;
}
