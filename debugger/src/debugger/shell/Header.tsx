import { LogOut, SunMoon, Unplug } from "lucide-react";
import { type ReactNode, useEffect } from "react";
import { Link, useLocation } from "wouter";
import { ROOT } from "../../api/root";
import logo from "../../logo.svg";
import { currentToken, signOut } from "../../session/session";
import { mayBeAdmin, userOf } from "../../session/token";
import { EraseUser } from "../deletion/EraseUser";
import { toggleTheme } from "./theme";

const SECTIONS = {
  "/": "Workflows",
  "/sweeps": "Sweeps",
  "/chats": "Chats",
  "/catalog": "Catalog",
  "/dead-letters": "Dead letters",
};

interface Props {
  title: string;
  connected: boolean;
  /** The trail after the product's name. */
  children?: ReactNode;
}

export function Header({ title, connected, children }: Props) {
  const [path] = useLocation();
  useEffect(() => {
    document.title = `${title} · Branchline`;
  }, [title]);

  return (
    <header className="header">
      <nav aria-label="Breadcrumb">
        <Link href="/" className="brand">
          <img src={logo} alt="" /> Branchline
        </Link>
        {children}
      </nav>
      <output className="offline">
        {!connected && (
          <>
            <Unplug /> Reconnecting…
          </>
        )}
      </output>
      <nav className="tabs" aria-label="Sections">
        {Object.entries(SECTIONS).map(([address, name]) => (
          <Link key={address} href={address} aria-current={address === path && "page"}>
            {name}
          </Link>
        ))}
        <a href={`${ROOT}/graphql`}>GraphiQL</a>
      </nav>
      {mayBeAdmin(currentToken()) && <EraseUser />}
      <button type="button" className="quiet" title="Light or dark" onClick={toggleTheme}>
        <SunMoon />
      </button>
      <span className="muted clipped">{userOf(currentToken())}</span>
      <button type="button" className="quiet" title="Sign out" onClick={signOut}>
        <LogOut />
      </button>
    </header>
  );
}
