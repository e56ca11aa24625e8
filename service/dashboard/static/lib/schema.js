// What the forms offer, read from the service's OpenAPI document: a new method or option needs no change here.

import { get } from "./api.js";

let loaded;

async function openapi() {
  loaded ??= await get("openapi.json");
  return loaded;
}

/** A schema's nested `anyOf` choices as one description. */
export function flatten(schema) {
  const choices = (schema.anyOf ?? []).map(flatten);
  const first = (name) => [schema, ...choices].find((choice) => choice[name] !== undefined)?.[name];
  const fixed = schema.enum ?? ("const" in schema ? [schema.const] : []);
  return {
    description: first("description"),
    default: first("default"),
    items: first("items"),
    types: [...(schema.type && !fixed.length ? [schema.type] : []), ...choices.flatMap((choice) => choice.types)],
    values: [...fixed, ...choices.flatMap((choice) => choice.values)],
  };
}

/** The settings of a stream, and the options of each method by its name. */
export async function streamSchemas() {
  const { StreamSettings, MinChange, Limits } = (await openapi()).components.schemas;
  const { properties } = StreamSettings;
  const methods = Object.fromEntries(properties.detector.anyOf.map((method) => [method.title, method.properties]));
  return { settings: properties, minChange: MinChange.properties, limits: Limits.properties, methods };
}

/** The options that an analysis takes in its query. */
export async function analysisSchemas(kind) {
  const { parameters, requestBody } = (await openapi()).paths[`/v1/analyses/${kind}`].post;
  const plain = parameters.filter((parameter) => parameter.schema);
  // Only the body's schema states the defaults.
  const { properties } = requestBody.content["application/json"].schema;
  const option = ({ name, schema, description }) => [
    name,
    { ...schema, description, default: properties[name]?.default },
  ];
  return Object.fromEntries(plain.map(option));
}
