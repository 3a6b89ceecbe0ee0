// Forms from JSON schemas. Each builder gives { node, read() }; `read` throws a line that names the field.
import { el, field, sentence } from "./kit.js";

const UNITS = { hz: "Hz", nv: "nV", nt: "nT", deg: "°", ohm_m: "Ω m", as: "A s", s: "s", m: "m", k: "K", a: "A" };
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** The schema's title, unless that is only the key in capitals. */
function labelOf(key, title) {
  if (title && title.toLowerCase() !== key.replaceAll("_", " ")) return title;
  const unit = Object.keys(UNITS).find((suffix) => key.endsWith(`_${suffix}`));
  const words = sentence((unit ? key.slice(0, -unit.length - 1) : key).replaceAll("_", " ").replace("snr", "S/N"));
  return unit ? `${words} (${UNITS[unit]})` : words;
}

/** Follows references, and takes "or null" apart. Of several kinds a list wins, as it can hold one value too. */
function resolve(schema, root) {
  const { $ref, anyOf, ...own } = schema;
  if ($ref) {
    const { title, description, ...target } = $ref.split("/").slice(1).reduce((part, key) => part[key], root);
    return resolve({ ...target, ...own }, root);
  }
  if (!anyOf) return schema;
  const kinds = anyOf.filter(({ type }) => type !== "null").map((kind) => resolve(kind, root));
  const list = kinds.find(({ type }) => type === "array");
  const chosen = kinds.length === 1 ? kinds[0] : (list ?? {});
  return { ...chosen, ...own, optional: kinds.length < anyOf.length, orSingle: Boolean(list) && kinds.length > 1 };
}

function parseNumber(text, schema) {
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) throw new Error(`${text} could mean two things; write it without the comma`);
  const value = NUMBER.test(text.replace(",", ".")) ? Number(text.replace(",", ".")) : NaN;
  const refuse = (why) => { throw new Error(`${text} ${why}`); };
  if (!Number.isFinite(value)) refuse("is not a number");
  if (schema.type === "integer" && !Number.isInteger(value)) refuse("is not a whole number");
  if (value < schema.minimum) refuse(`is under the least allowed, ${schema.minimum}`);
  if (value <= schema.exclusiveMinimum) refuse(`must be over ${schema.exclusiveMinimum}`);
  if (value > schema.maximum) refuse(`is over the most allowed, ${schema.maximum}`);
  return value;
}

function parseList(text, schema, item) {
  const words = text.split(/,?\s+|;\s*|,$/).filter(Boolean);
  const unclear = words.find((word) => word.includes(",") && !word.includes("."));
  if (unclear) throw new Error(`${unclear} could be one number or more; use points for decimals and spaces between numbers`);
  const values = words.flatMap((word) => word.split(",")).map((word) => parseNumber(word, item));
  return schema.orSingle && values.length === 1 ? values[0] : values;
}

const isNumber = ({ type }) => type === "number" || type === "integer";

/** The input for one value, and how to read it. */
function control(schema, value, root) {
  const choices = schema.enum ?? ("const" in schema ? [schema.const] : null);
  if (choices || (schema.type === "boolean" && schema.optional)) {
    const all = [...(schema.optional ? [null] : []), ...(choices ?? [true, false])];
    const input = el("select", {}, ...all.map((choice) => el("option", { selected: choice === value }, `${choice ?? ""}`)));
    return [input, () => all[input.selectedIndex]];
  }
  if (schema.type === "boolean") {
    const input = el("input", { type: "checkbox", checked: Boolean(value) });
    return [input, () => input.checked];
  }
  const item = schema.type === "array" && resolve(schema.items ?? schema.prefixItems?.[0] ?? {}, root);
  let [text, parse] = [value == null ? "" : JSON.stringify(value), JSON.parse];
  if (schema.type === "string") [text, parse] = [value ?? "", (typed) => typed];
  else if (isNumber(schema)) parse = (typed) => parseNumber(typed, schema);
  else if (item && isNumber(item)) [text, parse] = [[value ?? []].flat().join("  "), (typed) => parseList(typed, schema, item)];
  const input = el("input", { value: text, autocomplete: "off", autocapitalize: "none", spellcheck: false });
  if (isNumber(schema) && (schema.minimum ?? schema.exclusiveMinimum) >= 0) input.inputMode = "decimal";  // has no minus
  if (schema.examples) input.placeholder = `e.g. ${schema.examples[0]}`;
  if (text.length > 24) input.className = "long";
  return [input, () => {
    if (input.value.trim()) return parse(input.value.trim());
    if (schema.optional) return null;
    if (schema.type === "string") return "";
    if (item && !schema.minItems) return [];
    throw new Error("give a value");
  }];
}

function single(key, label, schema, value, root) {
  const [input, read] = control(schema, value, root);
  const node = field(label, Object.assign(input, { name: key }));
  if (schema.description) node.append(el("small", {}, schema.description));
  return {
    node,
    read() {
      input.ariaInvalid = null;
      try {
        return read();
      } catch (error) {
        input.ariaInvalid = "true";
        throw new Error(`${label}: ${error.message}`);
      }
    },
  };
}

function group(label, schema, value, root) {
  const inner = form(schema, value ?? {}, root);
  const used = el("input", { type: "checkbox", checked: value != null, onchange: () => { inner.node.hidden = !used.checked; } });
  if (schema.optional) used.onchange();
  const legend = el("label", { className: "row" }, schema.optional ? used : "", label);
  return { node: el("div", { className: "group" }, legend, inner.node), read: () => (inner.node.hidden ? null : inner.read()) };
}

function rows(label, schema, values, root) {
  const forms = new Set();
  const body = el("div");
  const tell = () => body.dispatchEvent(new Event("input", { bubbles: true }));
  function add(value) {
    const row = form(schema.items, value, root);
    const remove = () => {
      forms.delete(row);
      row.node.remove();
      tell();
    };
    row.node.append(el("button", { type: "button", onclick: remove }, "Remove"));
    forms.add(row);
    body.append(row.node);
    tell();
  }
  (values ?? []).forEach(add);
  const more = el("button", { type: "button", onclick: () => add({}) }, "Add");
  return {
    node: el("div", { className: "group" }, el("div", { className: "row" }, label, more), body),
    read: () => (schema.optional && !forms.size ? null : [...forms].map((row) => row.read())),
  };
}

/** The form of an object's schema, filled with `values` where given and defaults elsewhere. */
export function form(objectSchema, values = {}, root = objectSchema) {
  const parts = Object.entries(resolve(objectSchema, root).properties ?? {}).map(([key, given]) => {
    const schema = resolve(given, root);
    const [label, value] = [labelOf(key, schema.title), key in values ? values[key] : schema.default];
    const item = schema.items && resolve(schema.items, root);
    if (schema.properties) return [key, group(label, schema, value, root)];
    return [key, item?.properties ? rows(label, schema, value, root) : single(key, label, schema, value, root)];
  });
  return {
    node: el("div", { className: "fields" }, ...parts.map(([, { node }]) => node)),
    read: () => Object.fromEntries(parts.map(([key, part]) => [key, part.read()])),
  };
}

let specification = null;

/** The form for the schema that `pick` takes from the API's own description. */
export async function describedForm(pick, values) {
  specification ??= await (await fetch("/openapi.json")).json();
  return form(pick(specification.components.schemas), values, specification);
}

/** The form for one part of a run request, such as "site" or "processing". */
export const requestForm = (part, values) => describedForm(({ RunRequest }) => RunRequest.properties[part], values);
