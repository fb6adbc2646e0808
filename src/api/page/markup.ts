import type { ApiRules } from '../../config/opt-in/api.js';

const escaped = (text: string): string => text.replace(/[&"<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

const pager = (
  prefix: string,
): string => `<nav id="${prefix}pages" class="bar pages" data-label="pages" hidden>
      <button id="${prefix}previous" data-text="previous"></button>
      <span id="${prefix}page" class="dim"></span>
      <button id="${prefix}next" data-text="next"></button>
    </nav>`;

/**
 * browser/main.ts fills this in. `data-text` and `data-label` name an element's text and `aria-label` in browser/en.ts.
 * Its URLs are relative, so that it works behind a proxy's prefix.
 */
export const pageHtml = (
  { maxFileBytes, allowedExtensions = [] }: ApiRules,
  previewQuery: string,
): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title data-text="title">fdfs-edge</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="assets/style.css">
<script type="module" src="assets/main.js"></script>
<body data-max-bytes="${maxFileBytes}" data-preview="${previewQuery}"
  data-extensions="${escaped(allowedExtensions.map((extension) => `.${extension}`).join(' '))}">
<main>
  <header class="bar">
    <h1 data-text="heading"></h1>
    <span id="owner" class="dim"></span>
    <button id="forget-token" data-text="changeToken" hidden></button>
  </header>
  <noscript><p>This page needs JavaScript. <span lang="zh-CN">此页面需要启用 JavaScript。</span></p></noscript>

  <form id="sign-in" class="card" hidden>
    <label for="token" data-text="token"></label>
    <div class="bar">
      <input id="token" type="password" required autocomplete="off" aria-describedby="token-problem token-help">
      <button class="primary" data-text="useToken"></button>
    </div>
    <p id="token-problem" class="problem" role="alert"></p>
    <p id="token-help" class="dim">
      <span data-text="tokenHelp"></span>
      <code>fdfs-edge sign -c mod_fastdfs.conf --api --sub NAME --scope "upload read delete"</code>
    </p>
  </form>

  <section id="drop" data-label="addFiles">
    <p data-text="dropHere"></p>
    <button id="pick-files" class="primary" data-text="chooseFiles"></button>
    <button id="pick-folder" data-text="chooseFolder"></button>
    <p id="limit" class="dim"></p>
    <input id="files" type="file" multiple hidden>
    <input id="folder" type="file" webkitdirectory hidden>
  </section>
  <p id="notice" role="status"></p>
  <p id="outcome" role="status" class="unseen"></p>

  <section id="unfinished" class="card" aria-labelledby="unfinished-title" hidden>
    <div class="bar">
      <h2 id="unfinished-title" data-text="unfinished"></h2>
      <button id="discard" data-text="discard"></button>
    </div>
    <p class="dim" data-text="unfinishedHelp"></p>
    <ul id="unfinished-list"></ul>
  </section>

  <section id="uploads" data-label="uploads" hidden>
    <div class="bar">
      <h2 id="count" tabindex="-1"></h2>
      <span id="total" class="dim"></span>
    </div>
    <progress id="progress" data-label="allFiles"></progress>
    <div class="bar">
      <select id="filter" data-label="show">
        <option value="all" data-text="allFiles">
        <option value="unfinished" data-text="unfinished">
        <option value="failed" data-text="failed">
        <option value="done" data-text="done">
      </select>
      <span class="gap"></span>
      <button id="pause-all"></button>
      <button id="retry-all" data-text="retryFailed"></button>
      <button id="copy-all" data-text="copyAll"></button>
      <button id="clear" data-text="clear"></button>
    </div>
    <ul id="rows" class="rows"></ul>
    ${pager('')}
  </section>

  <section id="stored" aria-labelledby="stored-title" hidden>
    <div class="bar">
      <h2 id="stored-title" tabindex="-1" data-text="stored"></h2>
      <button id="refresh" data-text="refresh"></button>
    </div>
    <nav id="breadcrumbs" data-label="folder"></nav>
    <p id="stored-state" class="dim" role="status"></p>
    <ul id="stored-rows" class="rows"></ul>
    ${pager('stored-')}
    <p id="stored-notice" role="status"></p>
  </section>
</main>

<template id="row">
  <li>
    <span class="preview" aria-hidden="true"></span>
    <div class="about">
      <a class="name" target="_blank" rel="noreferrer"></a>
      <div class="state"></div>
      <progress></progress>
    </div>
    <div class="actions">
      <button class="act"></button>
      <button class="remove" data-text="remove"></button>
    </div>
  </li>
</template>

<template id="stored-row">
  <li>
    <span class="preview" aria-hidden="true"></span>
    <div class="about">
      <div class="title"></div>
      <div class="state"></div>
      <div class="problem" role="alert"></div>
    </div>
    <div class="actions"></div>
  </li>
</template>
</html>
`;
