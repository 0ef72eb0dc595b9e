/* JSON values from names that may hold any bytes. */
#include "json_out.h"

static char *quote_bytes(const char *text)
{
    GString *out = g_string_new("\"");
    while (*text) {
        const gunichar character = g_utf8_get_char_validated(text, -1);
        if (!g_unichar_validate(character)) {
            g_string_append_printf(out, "\\udc%02x", (unsigned char)*text++);
            continue;
        }
        if (character < ' ' || character == '"' || character == '\\')
            g_string_append_printf(out, "\\u%04x", character);
        else
            g_string_append_unichar(out, character);
        text += g_unichar_to_utf8(character, NULL);
    }
    return g_string_free(g_string_append_c(out, '"'), FALSE);
}

static void free_quoted(json_object *value G_GNUC_UNUSED, void *quoted)
{
    g_free(quoted);
}

json_object *text_to_json(const char *text)
{
    if (!text)
        return NULL;
    json_object *value = json_object_new_string(text);
    /* json-c would pass such bytes through, and that is not JSON. */
    if (!g_utf8_validate(text, -1, NULL))
        json_object_set_serializer(value, json_object_userdata_to_json_string, quote_bytes(text),
                                   free_quoted);
    return value;
}

static json_object *put(json_object *object, const char *key, json_object *value)
{
    json_object_object_add(object, key, value);
    return value;
}

void put_text(json_object *object, const char *key, const char *text)
{
    put(object, key, text_to_json(text));
}

void put_number(json_object *object, const char *key, uint64_t number)
{
    put(object, key, json_object_new_uint64(number));
}

void put_number_or_null(json_object *object, const char *key, uint64_t number, bool known)
{
    put(object, key, known ? json_object_new_uint64(number) : NULL);
}

void put_flag(json_object *object, const char *key, bool flag)
{
    put(object, key, json_object_new_boolean(flag));
}

json_object *put_array(json_object *object, const char *key)
{
    return put(object, key, json_object_new_array());
}

json_object *put_object(json_object *object, const char *key)
{
    return put(object, key, json_object_new_object());
}

json_object *push_object(json_object *array)
{
    json_object *object = json_object_new_object();
    json_object_array_add(array, object);
    return object;
}

void put_texts(json_object *object, const char *key, const GPtrArray *texts)
{
    json_object *array = put_array(object, key);
    for (guint i = 0; i < texts->len; i++)
        json_object_array_add(array, text_to_json(texts->pdata[i]));
}

static void print(GString *out, json_object *value, int style)
{
    style |= JSON_C_TO_STRING_SPACED | JSON_C_TO_STRING_NOSLASHESCAPE;
    g_string_append(out, json_object_to_json_string_ext(value, style));
    json_object_put(value);
}

void print_json(GString *out, json_object *value)
{
    print(out, value, JSON_C_TO_STRING_PRETTY);
    g_string_append_c(out, '\n');
}

void print_json_compactly(GString *out, json_object *value)
{
    print(out, value, JSON_C_TO_STRING_PLAIN);
}
