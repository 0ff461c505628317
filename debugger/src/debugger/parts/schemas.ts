/** Reading the JSON Schemas that pydantic writes, far enough to build a form. */

import { asObject, isObject, type JsonObject } from "./json";

// References may multiply. What is left over is edited as JSON.
const MOST_REFERENCES = 200;

/** With its references to `$defs` written out, and without the null of an optional property. */
export function simplified(root: unknown): unknown {
  const known = asObject(asObject(root).$defs);
  let left = MOST_REFERENCES;

  function visit(schema: unknown, around: string[], isOptional: boolean): unknown {
    if (!isObject(schema)) return schema;
    const { $ref, anyOf, ...rest } = schema;
    if (typeof $ref === "string") {
      const name = $ref.replace("#/$defs/", "");
      if (!Object.hasOwn(known, name) || around.includes(name) || left-- <= 0) return schema;
      // A class's name is no label for the property that holds one.
      const { title: _, ...target } = asObject(known[name]);
      return visit({ ...target, ...rest }, [...around, name], isOptional);
    }
    const kinds = Array.isArray(anyOf) ? anyOf.filter((one) => asObject(one).type !== "null") : [];
    if (isOptional && kinds.length === 1)
      return visit({ ...asObject(kinds[0]), ...rest }, around, isOptional);
    if (isObject(schema.items)) return { ...schema, items: visit(schema.items, around, false) };
    if (!isObject(schema.properties)) return schema;
    const required = Array.isArray(schema.required) ? schema.required : [];
    const properties: JsonObject = Object.fromEntries(
      Object.entries(schema.properties).map(([key, one]) => [
        key,
        visit(one, around, !required.includes(key)),
      ]),
    );
    return { ...schema, properties };
  }
  return visit(root, [], false);
}

/** That of a property, or of a list's item. */
export function schemaAt(schema: unknown, key: string): unknown {
  const { properties, items, additionalProperties } = asObject(schema);
  const isNamed = isObject(properties) && Object.hasOwn(properties, key);
  return isNamed ? properties[key] : [items, additionalProperties].find(isObject);
}

/** A value of the schema's shape, to start editing from. */
export function exampleOf(schema: unknown): unknown {
  const { type, properties, examples, enum: choices, ...rest } = asObject(schema);
  if ("default" in rest) return rest.default;
  for (const given of [examples, choices])
    if (Array.isArray(given) && given.length) return given[0];
  if (properties || type === "object") {
    return Object.fromEntries(
      Object.entries(asObject(properties)).map(([key, one]) => [key, exampleOf(one)]),
    );
  }
  const blanks: Record<string, unknown> = {
    string: "",
    number: 0,
    integer: 0,
    boolean: false,
    array: [],
  };
  return blanks[`${type}`] ?? null;
}
