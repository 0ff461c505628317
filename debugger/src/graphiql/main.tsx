import "@graphiql/react/setup-workers/vite";
import { createRoot } from "react-dom/client";
import { acceptSignInLinks } from "../session/session";
import { Page } from "./Page";

acceptSignInLinks();
createRoot(document.getElementById("root") as HTMLElement).render(<Page />);
