import { render, type VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { Admin } from "./admin/admin.tsx";
import { Api, loadServerInfo, root } from "./api.ts";
import { Account } from "./components/account.tsx";
import { Loaded } from "./components/states.tsx";
import { Home } from "./home/home.tsx";
import { useLoad } from "./hooks.ts";
import { resumeSession } from "./signers.ts";

const isAdminPage = document.documentElement.dataset.page === "admin";

function App(): VNode {
  const state = useLoad(loadServerInfo, []);
  const [signer, setSigner] = useState(resumeSession);
  const info = state.value;
  const api = useMemo(() => info && signer && new Api(info, signer), [info, signer]);
  const title = `${info?.name ?? "Sepal"}${isAdminPage ? " admin" : ""}`;
  useEffect(() => {
    document.title = title;
  }, [title]);

  return (
    <>
      <header>
        <h1>{title}</h1>
        <Account signer={signer} onChange={setSigner} />
        {!isAdminPage && info?.description && <p>{info.description}</p>}
      </header>
      <main>
        <Loaded state={state}>
          {(info) =>
            isAdminPage ? (
              <Admin key={signer?.pubkey} info={info} api={api} />
            ) : (
              <Home info={info} api={api} onSignIn={setSigner} />
            )
          }
        </Loaded>
      </main>
      <footer class="row spread">
        <small>Sepal {info?.version}</small>
        <nav class="row" aria-label="Other pages">
          {!isAdminPage && <a href={`${root()}report`}>Report a file</a>}
          <a href={isAdminPage ? root() : `${root()}admin`}>{isAdminPage ? "Upload page" : "Admin"}</a>
        </nav>
      </footer>
    </>
  );
}

render(<App />, document.body.appendChild(document.createElement("div")));
