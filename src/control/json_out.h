/* Building JSON with json-c. Each `put` gives an object a member. */
#pragma once

#include <glib.h>
#include <json.h>
#include <stdbool.h>

/* A string, or null for NULL. A byte that is not UTF-8 is written as \udcXX, from which Python's
 * os.fsencode gets it back. */
json_object *text_to_json(const char *text);

void put_text(json_object *object, const char *key, const char *text);
void put_number(json_object *object, const char *key, uint64_t number);
void put_number_or_null(json_object *object, const char *key, uint64_t number, bool known);
void put_flag(json_object *object, const char *key, bool flag);
/* These return the new, empty member. */
json_object *put_array(json_object *object, const char *key);
json_object *put_object(json_object *object, const char *key);
json_object *push_object(json_object *array);
/* An array of strings. */
void put_texts(json_object *object, const char *key, const GPtrArray *texts);

/* Both write the value and free it: indented and with a newline, or on one line without. */
void print_json(GString *out, json_object *value);
void print_json_compactly(GString *out, json_object *value);
