import { useGraphiQL, useGraphiQLPluginContext } from "@graphiql/react";
import { type Node, parseTree } from "jsonc-parser";
import { useEffect } from "react";
import { exactNumber } from "../api/json";

/** Reads the variables again before each request, because GraphiQL rounds large integers. */
export function ExactVariables() {
  const editor = useGraphiQL((state) => state.variableEditor);
  const { transport } = useGraphiQLPluginContext();
  useEffect(
    () =>
      transport?.onBeforeSend((request) => {
        const text = editor?.getValue() ?? "";
        const tree = request.variables && parseTree(text, [], { allowTrailingComma: true });
        return tree ? { ...request, variables: objectOf(tree, text) } : request;
      }),
    [editor, transport],
  );
  return null;
}

function exactValue(node: Node, text: string): unknown {
  switch (node.type) {
    case "object":
      return objectOf(node, text);
    case "array":
      return node.children?.map((item) => exactValue(item, text));
    case "number":
      return exactNumber(node.value, text.slice(node.offset, node.offset + node.length));
    default:
      return node.value;
  }
}

function objectOf(node: Node, text: string): Record<string, unknown> {
  const properties = (node.children ?? []).map(({ children }) => children as [Node, Node]);
  return Object.fromEntries(properties.map(([key, value]) => [key.value, exactValue(value, text)]));
}
