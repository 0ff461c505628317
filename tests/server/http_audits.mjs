// Runs the audits of the graphql-http package against GRAPHQL_URL, and prints the results as JSON.

import { createRequire } from "node:module";

const require = createRequire(new URL("../../debugger/", import.meta.url));
const { auditServer } = require("graphql-http");

function fetchWithToken(url, options = {}) {
  const headers = new Headers(options.headers);
  headers.set("Authorization", `Bearer ${process.env.GRAPHQL_TOKEN}`);
  return fetch(url, { ...options, headers });
}

const results = await auditServer({ url: process.env.GRAPHQL_URL, fetchFn: fetchWithToken });
console.log(JSON.stringify(results, ["id", "name", "status", "reason"]));
