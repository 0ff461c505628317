import { LogOut, SunMoon, Unplug } from "lucide-react";
import { type ReactNode, useEffect } from "react";
import { Link } from "wouter";
import logo from "../../logo.svg";
import { currentToken, signOut } from "../../session/session";
import { userOf } from "../../session/token";
import { toggleTheme } from "./theme";

interface Props {
  title: string;
  connected: boolean;
  /** The trail after the product's name. */
  children?: ReactNode;
}

export function Header({ title, connected, children }: Props) {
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
      <a href="/graphql">GraphiQL</a>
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
