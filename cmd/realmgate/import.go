package main

func (a *app) addImportCommands() {}
