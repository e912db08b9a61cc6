import { readFileSync, writeFileSync } from "node:fs";
import { stringify } from "yaml";
import { customResourceDefinition, type Structural, structuralSchema } from "../operator/pool/crd.ts";
import { specSchema } from "../operator/pool/spec.ts";
import { statusSchema } from "../operator/pool/status.ts";

const NOTICE = "Generated from operator/pool/ by `npm run generate:crd`. Do not edit.";
const inRepository = (path: string): URL => new URL(`../${path}`, import.meta.url);

interface Field {
  path: string;
  schema: Structural;
  required: boolean;
}

/** Every field of that part of a pool, parents first. */
export function fieldsOf(part: "spec" | "status"): Field[] {
  const under = (parent: string, { properties = {}, required = [] }: Structural): Field[] =>
    Object.entries(properties).flatMap(([name, schema]) => {
      const path = `${parent}.${name}`;
      return [
        { path, schema, required: required.includes(name) },
        ...(schema.items ? under(`${path}[]`, schema.items) : under(path, schema)),
      ];
    });
  return under(part, structuralSchema(part === "spec" ? specSchema : statusSchema));
}

function referenceTable(part: "spec" | "status"): string {
  const rows = fieldsOf(part)
    .filter(({ path }) => !path.startsWith("spec.resultBackend."))
    .map(({ path, schema, required }) => {
      const { type = "duration", minimum, maximum, description } = schema;
      const range = maximum === undefined ? "" : `, ${minimum} to ${maximum}`;
      const kind = schema.enum?.map((value) => `\`${value}\``).join(", ") ?? type + (part === "spec" ? range : "");
      const preset =
        schema.default === undefined || type === "object" ? "" : ` Default: \`${JSON.stringify(schema.default)}\`.`;
      return `| \`${path.slice(part.length + 1)}\` | ${kind} | ${required && part === "spec" ? "Required. " : ""}${description}${preset} |`;
    });
  return [`| Field of \`${part}\` | Type | Meaning |`, "| --- | --- | --- |", ...rows].join("\n");
}

/** Everything that is made from the pool's schema, by its path in the repository. */
export function generatedFiles(): Record<string, string> {
  const yaml = (value: object): string =>
    `# ${NOTICE}\n${stringify(value, { lineWidth: 0, aliasDuplicateObjects: false, version: "1.1" })}`;
  // A template, since Helm never upgrades what is in a chart's crds/ folder.
  const kept = yaml(customResourceDefinition({ "helm.sh/resource-policy": "keep" }));
  const [prose] = readFileSync(inRepository("docs/pools.md"), "utf8").split("<!-- Generated");
  return {
    "crds/celeryworkerpools.yaml": yaml(customResourceDefinition()),
    "charts/celery-pool/templates/crd.yaml": `{{- if .Values.crds.install }}\n${kept}{{- end }}\n`,
    "docs/pools.md": `${prose}<!-- ${NOTICE} -->\n\n${referenceTable("spec")}\n\n${referenceTable("status")}\n`,
  };
}

if (process.argv[1] === import.meta.filename) {
  for (const [path, text] of Object.entries(generatedFiles())) writeFileSync(inRepository(path), text);
}
