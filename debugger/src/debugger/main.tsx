import { createRoot } from "react-dom/client";
import { acceptSignInLinks } from "../session/session";
import "@fontsource-variable/inter/wght.css";
import "./shell/base.css";
import { App } from "./shell/App";
import { applyTheme } from "./shell/theme";

acceptSignInLinks();
applyTheme();
createRoot(document.getElementById("root") as HTMLElement).render(<App />);
