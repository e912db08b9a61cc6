import { writeFileSync } from "node:fs";
import { stringify } from "yaml";
import { customResourceDefinition } from "../operator/pool/crd.ts";

const NOTICE = "# Generated from operator/pool/ by `npm run generate:crd`. Do not edit.\n";

/** Everything that is made from the pool's schema, by its path in the repository. */
export function generatedFiles(): Record<string, string> {
  const yaml = (value: object): string =>
    stringify(value, { lineWidth: 0, aliasDuplicateObjects: false, version: "1.1" });
  // A template, since Helm never upgrades what is in a chart's crds/ folder.
  const kept = yaml(customResourceDefinition({ "helm.sh/resource-policy": "keep" }));
  return {
    "crds/celeryworkerpools.yaml": NOTICE + yaml(customResourceDefinition()),
    "charts/celery-pool/templates/crd.yaml": `{{- if .Values.crds.install }}\n${NOTICE}${kept}{{- end }}\n`,
  };
}

if (process.argv[1] === import.meta.filename) {
  for (const [path, text] of Object.entries(generatedFiles()))
    writeFileSync(new URL(`../${path}`, import.meta.url), text);
}
