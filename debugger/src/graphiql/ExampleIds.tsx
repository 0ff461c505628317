import { useGraphiQL } from "@graphiql/react";
import { useEffect } from "react";
import { isExample } from "./examples";
import { fillIds, rememberIds } from "./ids";

/** Carries ids from one example's result to the variables of the next one that is opened. */
export function ExampleIds() {
  const editor = useGraphiQL((state) => state.variableEditor);
  const response = useGraphiQL((state) => state.lastResponse);
  const tabId = useGraphiQL((state) => state.tabs[state.activeTabIndex]?.id);
  const example = useGraphiQL((state) => isExample(state.tabs[state.activeTabIndex]?.title));

  useEffect(() => {
    if (example) rememberIds(response?.body);
  }, [example, response]);

  // biome-ignore lint/correctness/useExhaustiveDependencies: each tab puts its own text in the editor
  useEffect(() => {
    if (!example || !editor) return;
    const filled = fillIds(editor.getValue());
    if (filled !== editor.getValue()) editor.setValue(filled);
  }, [example, editor, tabId]);

  return null;
}
