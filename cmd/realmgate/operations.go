package main

func (a *app) addOperationCommands() {}
