// Sends the page's form at once. Without scripts, its button does.
"use strict";

document.querySelector("main form").submit();
